//! `serve`: being a television, for one source after another.

use std::net::SocketAddr;

use wfd_cli::{Console, Digits, Input, Output, say};
use wfd_link::{Link, LinkKind, Pin};
use wfd_looper::Recipient;
use wfd_protocol::text::printable;
use wfd_sink::hw::DisplayEvent;
use wfd_sink::{Ending, Event, Failure, FailureKind, Peer, RemoteSource, Step};

use crate::devices::Devices;
use crate::options::Options;
use crate::placard;
use crate::watching::{Follower, KEYS};

enum News {
    /// Of the `n`th session.
    Sink(u64, Event),
    Link(LinkKind, wfd_link::Event),
    Display(DisplayEvent),
}

struct Session {
    source: RemoteSource,
    link: LinkKind,
    peer: Peer,
    is_admitted: bool,
    is_link_up: bool,
}

struct Television<'a> {
    options: &'a Options,
    devices: Devices,
    console: Console<News>,
    follower: Follower,
    links: Vec<Link>,
    sessions: u64,
    session: Option<Session>,
    /// Why the link of the last session went, unless the session has a better account.
    link_failure: Option<Failure>,
    pin: Option<Pin>,
    typed_pin: Option<Digits>,
    /// The last thing that happened, for the idle screen.
    status: String,
}

pub fn serve(options: &Options) -> Result<(), Failure> {
    let mut console = Console::open();
    let can_ask = console.has_terminal() || options.display != crate::options::Screen::None;
    if options.confirm && !can_ask {
        return Err(Failure::new(
            FailureKind::Settings,
            Step::Start,
            "--confirm has nowhere to ask",
            "run this at a terminal, or with a display",
        ));
    }
    let (send, settings) = (console.sender(), wfd_link::Options::sink(&options.links.name()));
    let settings = settings
        .pin(options.pin)
        .keypad(console.has_terminal())
        .permanent_group(options.permanent_group);
    let links = options.links.open(settings, move |kind, event| send(News::Link(kind, event)))?;
    let (follower, devices) =
        (Follower::new(Output::open(options.common.stats.as_deref())?), Devices::open(options)?);
    if let Some(display) = &devices.display {
        let send = console.sender();
        display.observe(Recipient::new(move |event| {
            send(News::Display(event));
            Ok(())
        }));
    }
    console.take_over()?;
    console.has_terminal().then(|| say(KEYS));

    let mut television = Television {
        options,
        devices,
        console,
        follower,
        links,
        sessions: 0,
        session: None,
        link_failure: None,
        pin: None,
        typed_pin: None,
        status: String::new(),
    };
    say(format!(
        "waiting for a source as {:?}, {}",
        printable(&options.links.name()),
        television.ways()
    ));
    television.show_idle_screen();
    let outcome = television.run();
    television.session = None;
    for news in television.console.remaining_events() {
        if let News::Sink(_, event) = news {
            television.follower.tell(event);
        }
    }
    outcome
}

impl Television<'_> {
    fn ways(&self) -> String {
        let way = |link: &Link| {
            if link.kind() == LinkKind::Lan {
                "on the local network (not encrypted)"
            } else {
                "by Wi-Fi Direct"
            }
        };
        self.links.iter().rev().map(way).collect::<Vec<_>>().join(" and ")
    }

    fn show_idle_screen(&self) {
        let is_covered = self.session.as_ref().is_some_and(|session| session.is_admitted);
        let Some(display) = self.devices.display.as_ref().filter(|_| !is_covered) else { return };
        // Android casts by Wi-Fi Direct alone.
        let has_radio = self.links.iter().any(|link| link.kind() == LinkKind::Direct);
        let android = if has_radio { "Android: Cast, or Smart View     " } else { "" };
        let mut lines = vec![
            (130.0, printable(&self.options.links.name())),
            (44.0, format!("Ready {}", self.ways())),
            (44.0, format!("Windows: press Win+K     {android}Linux: wfd-source")),
        ];
        lines.extend(self.pin.iter().map(|pin| (110.0, format!("PIN {pin}"))));
        lines.extend([(44.0, String::new()), (44.0, self.status.clone())]);
        placard::draw(&lines).into_iter().for_each(|picture| display.show(picture));
    }

    fn announce(&mut self, text: impl ToString) {
        self.status = text.to_string();
        say(&self.status);
        self.show_idle_screen();
    }

    fn link(&self, kind: LinkKind) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(move |link| link.kind() == kind)
    }

    fn begin(
        &mut self,
        kind: LinkKind,
        peer: Peer,
        local: Option<SocketAddr>,
    ) -> Result<(), Failure> {
        if self.session.is_some() {
            say(format!("turned {peer} away: this sink is busy"));
            self.link(kind).for_each(Link::disconnect);
            return Ok(());
        }
        self.links
            .iter()
            .filter(|link| link.kind() != kind)
            .for_each(|link| link.set_available(false));
        self.sessions += 1;
        let (send, number, asks) = (self.console.sender(), self.sessions, self.options.confirm);
        let builder = self.devices.builder.clone().local_address(local).wait_for_admission(asks);
        let source = builder
            .on_event(move |event| send(News::Sink(number, event)))
            .connect([peer.address])?;
        self.announce(if asks {
            format!("{peer} wants to use this screen; press y to allow it, n to refuse")
        } else {
            format!("{peer} is connecting")
        });
        self.session =
            Some(Session { source, link: kind, peer, is_admitted: !asks, is_link_up: true });
        Ok(())
    }

    /// The session's last events are in the queue when this returns.
    fn finish(&mut self) {
        if let Some(Session { source, link, is_link_up, .. }) = self.session.take() {
            source.dispose();
            // A link that is down may already have the next source.
            self.link(link).filter(|_| is_link_up).for_each(Link::disconnect);
            self.links.iter().for_each(|link| link.set_available(true));
            self.status.clear();
            self.show_idle_screen();
        }
    }

    fn follow_link(&mut self, kind: LinkKind, event: wfd_link::Event) -> Result<(), Failure> {
        let is_in_use = self.session.as_ref().is_some_and(|session| session.link == kind);
        match event {
            wfd_link::Event::Progress(text) => self.announce(text),
            wfd_link::Event::ShowPin(pin) if pin != self.pin => {
                pin.iter().for_each(|pin| say(format!("the PIN is {pin}")));
                self.pin = pin;
                self.show_idle_screen();
            }
            wfd_link::Event::NeedsPin(name) => {
                self.typed_pin = Some(Digits::default());
                self.announce(format!("type the PIN that {name:?} shows, and Enter"));
            }
            wfd_link::Event::Up { peer, local, .. } => self.begin(kind, peer, local)?,
            wfd_link::Event::Down(failure) if is_in_use => {
                self.link_failure = failure;
                self.session.iter_mut().for_each(|session| session.is_link_up = false);
                self.finish();
            }
            wfd_link::Event::Down(failure) => {
                self.typed_pin = None;
                // After a session, the peer's leaving is no news.
                failure
                    .into_iter()
                    .filter(|failure| failure.step() != Step::Streaming)
                    .for_each(|failure| self.announce(failure));
            }
            wfd_link::Event::Broken(failure) if self.links.len() == 1 => return Err(failure),
            wfd_link::Event::Broken(failure) => {
                is_in_use.then(|| self.finish());
                self.links.retain(|link| link.kind() != kind);
                self.announce(failure);
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_sink(&mut self, number: u64, mut event: Event) {
        match &mut event {
            Event::Connected(_) => self.console.quit_after(self.options.common.duration),
            Event::Disconnected(_, ending) => {
                if let Some(failure) = self.link_failure.take().filter(|_| *ending == Ending::Local)
                {
                    (*ending, self.follower.failure) =
                        (Ending::Failed(failure.clone()), Some(failure));
                }
            }
            _ => {}
        }
        if let (
            Event::Connected(report) | Event::Changed(report) | Event::Disconnected(report, _),
            Some(session),
        ) = (&mut event, &self.session)
        {
            report.peer.name.clone_from(&session.peer.name);
        }
        let is_over = matches!(event, Event::Disconnected(..) | Event::Error { .. });
        self.follower.tell(event);
        if is_over && number == self.sessions {
            self.finish();
        }
        self.follower.failure.take().into_iter().for_each(|failure| self.announce(failure));
    }

    fn press(&mut self, key: char) {
        match (
            self.typed_pin
                .as_mut()
                .and_then(|digits| digits.press(key))
                .map(|digits| digits.parse()),
            &mut self.session,
            key,
        ) {
            (Some(Ok::<Pin, _>(pin)), ..) => {
                self.typed_pin = None;
                self.link(LinkKind::Direct).for_each(|link| link.enter_pin(pin.clone()));
            }
            (Some(Err(why)), ..) => self.announce(format!("{why}; type it again")),
            (None, Some(session), 'y') if !session.is_admitted => {
                session.is_admitted = true;
                session.source.admit();
            }
            (None, Some(session), 'n') if !session.is_admitted => self.finish(),
            (None, Some(session), _) => self.follower.press(key, &session.source),
            (None, None, _) => {}
        }
    }

    fn run(&mut self) -> Result<(), Failure> {
        loop {
            match self.console.wait(None) {
                Input::Quit | Input::Limit | Input::Event(News::Display(DisplayEvent::Closed)) => {
                    return Ok(());
                }
                Input::Event(News::Display(DisplayEvent::Failed(error))) => {
                    return Err(error.at(Step::Streaming));
                }
                Input::Event(News::Display(DisplayEvent::Typed(key @ ('y' | 'n'))))
                | Input::Key(key) => self.press(key),
                Input::Play(plays) => self.session.iter().for_each(|session| {
                    if plays { session.source.resume() } else { session.source.pause() }
                }),
                Input::Event(News::Display(_)) => {}
                Input::Event(News::Link(kind, event)) => self.follow_link(kind, event)?,
                Input::Event(News::Sink(number, event)) => self.follow_sink(number, event),
            }
        }
    }
}
