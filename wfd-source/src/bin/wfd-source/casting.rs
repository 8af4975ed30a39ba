//! `cast`: choosing a display, getting a link to it, and one session.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use wfd_cli::{Console, Digits, Input, LinkChoice, Output, say};
use wfd_link::{Link, LinkKind, Sighting};
use wfd_protocol::rtsp::DEFAULT_PORT;
use wfd_source::{Ending, Event, Failure, FailureKind, Peer, RemoteDisplay, Step};

use crate::choosing::{Chooser, by_address};
use crate::devices;
use crate::options::Options;
use crate::remembered::Store;
use crate::serving::{Follower, KEYS};

/// How long a sink has to connect, once the link is up. One that leaves within the first of these
/// never tried.
const RTSP_PATIENCE: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(20)];

pub enum News {
    Source(Event),
    Link(LinkKind, wfd_link::Event),
}

/// The usual port if it is free, since firewalls know it and some sinks try no other.
fn free_address() -> SocketAddr {
    let hosts = [Ipv6Addr::UNSPECIFIED.into(), Ipv4Addr::UNSPECIFIED.into()];
    let addresses = [DEFAULT_PORT, 0]
        .into_iter()
        .flat_map(|port| hosts.map(|host| SocketAddr::new(host, port)));
    let free =
        addresses.filter_map(|address| wfd_network::listen(address).ok()?.local_addr().ok()).next();
    free.unwrap_or((Ipv4Addr::UNSPECIFIED, DEFAULT_PORT).into())
}

pub fn cast(options: &Options, target: Option<&str>) -> Result<(), Failure> {
    let (mut console, address, mut link_options) =
        (Console::open(), free_address(), options.links.clone());
    if target.is_some_and(|target| by_address(target, &[]).is_some())
        && link_options.link == LinkChoice::Auto
    {
        link_options.link = LinkChoice::Lan;
    }
    let (send, settings) =
        (console.sender(), wfd_link::Options::source(&link_options.name(), address.port()));
    let settings = settings.pin(options.pin.is_some()).keypad(console.has_terminal());
    let links = link_options.open(settings, move |kind, event| send(News::Link(kind, event)))?;

    let (send, (builder, _devices)) =
        (console.sender(), devices::add_to(options.builder(), &options.media)?);
    let source = builder
        .chosen_peer_only()
        .on_event(move |event| send(News::Source(event)))
        .listen(address)?;
    let follower = Follower::new(Output::open(options.common.stats.as_deref())?);
    let stored = Store::of_user().and_then(|store| Ok((store.read()?, store)));
    let (known, store) = stored
        .map_err(|failure| {
            say(format!("no display is remembered: {}; {}", failure.cause(), failure.remedy()))
        })
        .ok()
        .unzip();
    let known = known.unwrap_or_default();
    console.take_over()?;

    let chosen = match target.and_then(|target| by_address(target, &known)) {
        Some(display) => Some(display),
        None => Chooser {
            console: &mut console,
            links: &links,
            known: &known,
            seen: Vec::new(),
            broken_links: 0,
        }
        .choose(target)?,
    };
    let Some(display) = chosen else { return Ok(()) };
    let link = links
        .into_iter()
        .reduce(|a, b| if a.kind() == display.link { a } else { b })
        .filter(|link| link.kind() == display.link);
    let link = link.ok_or_else(|| {
        Failure::new(
            FailureKind::Settings,
            Step::Start,
            "an IP address is on the local network",
            "leave out --link direct",
        )
    })?;
    let how = if display.link == LinkKind::Lan {
        "on the local network; this link is not encrypted"
    } else {
        "by Wi-Fi Direct"
    };
    say(format!("connecting to {:?} at {} {how}", display.name, display.address));
    link.connect(&display, options.pin.clone());
    let cast = Cast {
        link,
        display,
        store,
        follower,
        port: address.port(),
        peer: None,
        awaited_since: None,
        pin: None,
        failure: None,
    };
    cast.follow(source, console, options.common.duration)
}

struct Cast {
    link: Link,
    display: Sighting,
    store: Option<Store>,
    follower: Follower,
    port: u16,
    peer: Option<Peer>,
    /// Since when the link has been up without the sink's connection.
    awaited_since: Option<Instant>,
    /// The PIN that is being typed.
    pin: Option<Digits>,
    failure: Option<Failure>,
}

impl Cast {
    fn no_rtsp(&self, since: Instant) -> Failure {
        let (name, port) = (&self.display.name, self.port);
        if since.elapsed() < RTSP_PATIENCE[0] {
            return Failure::new(
                FailureKind::Refused,
                Step::Connect,
                format!("{name:?} turned this source away"),
                "it may be busy; try again when it is free",
            );
        }
        let cause = format!("the link is up, but {name:?} did not connect to TCP port {port}");
        Failure::new(
            FailureKind::TimedOut,
            Step::Connect,
            cause,
            format!("open TCP port {port} in this machine's firewall"),
        )
    }

    /// Returns whether the cast goes on.
    fn follow_link(&mut self, event: wfd_link::Event, source: &RemoteDisplay) -> bool {
        match event {
            wfd_link::Event::Progress(text) => say(text),
            wfd_link::Event::ShowPin(Some(pin)) => {
                say(format!("type this PIN at the display: {pin}"))
            }
            wfd_link::Event::NeedsPin(name) => {
                say(format!("type the PIN that {name:?} shows, and Enter"));
                self.pin = Some(Digits::default());
            }
            wfd_link::Event::Up { peer, .. } => {
                say(format!("the link is up; waiting for {peer} to connect"));
                source.choose(peer.address.ip());
                (self.peer, self.awaited_since) = (Some(peer), Some(Instant::now()));
            }
            wfd_link::Event::Down(failure) => {
                self.failure = self.awaited_since.map(|since| self.no_rtsp(since)).or(failure);
                return false;
            }
            wfd_link::Event::Broken(failure) => {
                self.failure = Some(failure);
                return false;
            }
            _ => {}
        }
        true
    }

    /// Returns whether the cast goes on.
    fn follow_source(&mut self, event: Event) -> bool {
        let is_chosen = |peer: &Peer| {
            self.peer.as_ref().is_some_and(|chosen| chosen.address.ip() == peer.address.ip())
        };
        let goes_on = !matches!(event, Event::Disconnected(..));
        match &event {
            Event::Negotiating(_) => {
                self.awaited_since = None;
                say("agreeing on a format");
            }
            Event::Connected(_) => {
                let failure =
                    self.store.as_ref().and_then(|store| store.remember(&self.display).err());
                failure.into_iter().for_each(|failure| {
                    say(format!(
                        "the display is not remembered: {}; {}",
                        failure.cause(),
                        failure.remedy()
                    ))
                });
            }
            // The link often goes just after an orderly end.
            Event::Disconnected(_, Ending::ByPeer) => self.failure = None,
            Event::Error { peer, failure, .. } if peer.as_ref().is_none_or(is_chosen) => {
                self.failure = Some(failure.clone());
                return false;
            }
            _ => {}
        }
        self.follower.tell(event);
        goes_on
    }

    fn press(&mut self, key: char, source: &RemoteDisplay) {
        match self.pin.as_mut().map(|digits| digits.press(key).map(|digits| digits.parse())) {
            None => self.follower.press(key, source),
            Some(Some(Ok(pin))) => {
                self.pin = None;
                self.link.enter_pin(pin);
            }
            Some(Some(Err(why))) => say(format!("{why}; type it again")),
            Some(None) => {}
        }
    }

    fn follow(
        mut self,
        source: RemoteDisplay,
        mut console: Console<News>,
        duration: Option<Duration>,
    ) -> Result<(), Failure> {
        loop {
            let goes_on =
                match console.wait(self.awaited_since.map(|since| since + RTSP_PATIENCE[1])) {
                    Input::Quit => false,
                    Input::Limit => self.follow_link(wfd_link::Event::Down(None), &source),
                    Input::Play(plays) => {
                        if plays {
                            source.resume()
                        } else {
                            source.pause()
                        };
                        true
                    }
                    Input::Key(key) => {
                        self.press(key, &source);
                        true
                    }
                    Input::Event(News::Link(kind, event)) => {
                        kind != self.display.link || self.follow_link(event, &source)
                    }
                    Input::Event(News::Source(event)) => {
                        if matches!(event, Event::Connected(_)) {
                            console.quit_after(duration);
                            console.has_terminal().then(|| say(KEYS));
                        }
                        self.follow_source(event)
                    }
                };
            if !goes_on {
                break;
            }
        }
        source.dispose();
        for news in console.remaining_events() {
            if let News::Source(event) = news {
                self.follow_source(event);
            }
        }
        self.failure.map_or(Ok(()), Err)
    }
}
