//! M1 to M16 with one sink: the shell around the protocol's state machine.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_hw::AudioSource;
use wfd_looper::{Address, AskError, Context, Handler, Handles, Owned, Panicked, Recipient};
use wfd_network::{Accepted, Network, Socket, StreamEvent};
use wfd_protocol::format::{Size, Transport, VideoCodec};
use wfd_protocol::hdcp::{Encryptor, ProviderError};
use wfd_protocol::params::Route;
use wfd_protocol::rtsp::{Decoder, Frame};
use wfd_protocol::session::source::{Abilities, Action, Agreement, Config, Destination, Session};
use wfd_protocol::session::{Ending, Peer};
use wfd_protocol::time::MediaClock;
use wfd_protocol::{Failure, FailureKind};

use crate::builder::Settings;
use crate::event::Tally;
use crate::input_channel::{InputChannel, InputCommand};
use crate::playback_session::{Plan, PlaybackCommand, PlaybackEvent, PlaybackSession};
use crate::prober::{Probe, Prober};
use crate::rtp_sender::Path;
use crate::{Event, Report};

/// How far a PTS is ahead of the clock. A sink that obeys it adds this much delay.
const PTS_LEAD: Duration = Duration::from_millis(100);
/// How long a child may take over anything that a sink is waiting for.
const CHILD_LIMIT: Duration = Duration::from_secs(9);
const STATS_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) enum Control {
    Parameter(crate::Parameter),
    Admit,
    Play(bool),
    Standby,
    Input(bool),
    Switch(Transport),
    Couple { has_secondary: bool, is_muted: bool },
    Teardown,
}

pub(crate) enum News {
    Offered(Peer, Route),
    Event(Event),
    Route(Route),
    Ended(Report, Ending),
}

struct Deadline;
struct StatsDue;
struct Authenticated(Result<Box<dyn Encryptor>, ProviderError>);

pub(crate) struct WifiDisplaySource {
    settings: Arc<Settings>,
    session: Session,
    clock: MediaClock,
    network: Network,
    rtsp: Option<Socket>,
    local: SocketAddr,
    prober: Address<Prober>,
    notify: Recipient<News>,
    sink_has_h264: bool,
    audio: Option<Arc<dyn AudioSource>>,
    encryptor: Option<Box<dyn Encryptor>>,
    is_muted: bool,
    input: Option<Owned<InputChannel>>,
    shape: Option<Size>,
    playback: Option<Owned<PlaybackSession>>,
    report: Report,
    tally: Tally,
    playing_since: Option<Instant>,
}

impl WifiDisplaySource {
    pub fn new(
        settings: Arc<Settings>,
        network: Network,
        prober: Address<Prober>,
        accepted: Accepted,
        notify: Recipient<News>,
        ctx: &Context<Self>,
    ) -> Self {
        let (local, report, clock) = (
            accepted.local,
            Report::new(Peer::new(accepted.peer)),
            MediaClock::new(ctx.now(), PTS_LEAD),
        );
        let config = Config {
            preferences: settings.preferences,
            server: settings.server_header.clone(),
            asks_about_hdcp: settings.asks_about_hdcp,
            asks_about_input: settings.input.is_some(),
            vendor: settings.vendor.clone(),
            has_hdcp: settings.hdcp.is_some(),
            ..Config::new(local.ip(), fastrand::u32(..), clock)
        };
        let (mut session, mut decoder) = (Session::new(config, ctx.now()), Decoder::default());
        let rtsp =
            network.adopt(accepted, move |input| decoder.decode(input), ctx.address().recipient());
        let rtsp = rtsp.map_err(|error| session.handle_closed(Some(&error))).ok();
        Self {
            settings,
            session,
            clock,
            network,
            rtsp,
            local,
            prober,
            notify,
            sink_has_h264: true,
            audio: None,
            encryptor: None,
            is_muted: false,
            input: None,
            shape: None,
            playback: None,
            report,
            tally: Tally::default(),
            playing_since: None,
        }
    }

    fn report(&mut self, now: Instant) -> Report {
        self.report.elapsed = self.playing_since.map_or(Duration::ZERO, |since| now - since);
        self.report.counts = self.tally.with(|counts| counts.clone());
        self.report.clone()
    }

    fn tell_user(&mut self, event: fn(Report) -> Event, now: Instant) {
        let event = event(self.report(now));
        self.notify.tell(News::Event(event));
    }

    fn notice(&self, text: String) {
        self.notify.tell(News::Event(Event::Notice(text)));
    }

    fn command(&self, command: PlaybackCommand) {
        self.playback.iter().zip([command]).for_each(|(playback, command)| playback.tell(command));
    }

    fn fail_with(&mut self, error: wfd_hw::Error, now: Instant) {
        self.session.fail(error.at(self.session.step()), now);
    }

    /// Carries out what the state machine has decided.
    fn act(&mut self, ctx: &mut Context<Self>) {
        while let Some(action) = self.session.poll_action() {
            self.perform(action, ctx);
        }
        ctx.set_alarm(self.session.deadline(), Deadline);
    }

    fn perform(&mut self, action: Action, ctx: &mut Context<Self>) {
        match action {
            Action::Send(message) => {
                tracing::debug!(target: "wfd::rtsp", "to {}: {message}", self.report.peer.address);
                self.rtsp.iter().for_each(|rtsp| rtsp.send(message.encode()));
            }
            Action::Offered(offer) => {
                self.sink_has_h264 =
                    offer.has_codec(VideoCodec::H264) || !offer.has_codec(VideoCodec::H265);
                self.report.peer.name = offer.name().map(str::to_owned);
                self.notify.tell(News::Offered(self.report.peer.clone(), offer.role()));
            }
            Action::Authenticate(port) => self.authenticate(port, ctx),
            Action::Setup(agreement) => self.set_up(agreement, ctx),
            Action::SwitchTransport(destination) => self.open_transport(destination, ctx),
            Action::Play => self.play(ctx),
            Action::Pause => self.command(PlaybackCommand::Pause),
            Action::KeyFrame => self.command(PlaybackCommand::KeyFrame),
            Action::State(state) => {
                if self.report.state.replace(state).is_some() {
                    return self.tell_user(Event::Changed, ctx.now());
                }
                self.playing_since = Some(ctx.now());
                ctx.set_alarm(Some(ctx.now() + STATS_PERIOD), StatsDue);
                self.tell_user(Event::Connected, ctx.now());
            }
            Action::ChangeVideo(format, bitrate, at) => {
                self.command(PlaybackCommand::ChangeVideo(format, bitrate, at));
                self.report.formats.video = Some(format);
                self.fit_input();
                self.tell_user(Event::Changed, ctx.now());
            }
            Action::Input(agreed, is_on) => {
                self.input
                    .iter()
                    .for_each(|channel| channel.tell(InputCommand::Agree(agreed, is_on)));
                self.notify.tell(News::Event(Event::Input(is_on)));
            }
            Action::Parameter(parameter) => {
                self.notify.tell(News::Event(Event::Parameter(parameter)))
            }
            Action::Route(route) => self.notify.tell(News::Route(route)),
            Action::Connector(Some(_)) => self.notice("the sink's display has changed".into()),
            Action::Connector(None) => self.notice("the sink's display has been unplugged".into()),
            Action::Notice(text) => self.notice(text),
            Action::Ended(ending) => {
                self.playback = None;
                // The program may exit on this news, so no key may still be down by then.
                match self.input.take() {
                    Some(channel) => ctx.ask(
                        &channel,
                        InputCommand::Close,
                        Duration::from_millis(500),
                        |this, _, ctx| this.conclude(ending, ctx.now()),
                    ),
                    None => self.conclude(ending, ctx.now()),
                }
            }
        }
    }

    fn admit(&self, ctx: &Context<Self>) {
        let probe = |reply| Probe { sink_has_h264: self.sink_has_h264, reply };
        ctx.ask(&self.prober, probe, CHILD_LIMIT, |this, findings, ctx| {
            match findings.unwrap_or_else(|error| Err(stuck(error))) {
                Ok(findings) => {
                    findings.notice.into_iter().for_each(|text| this.notice(text));
                    this.audio = findings.audio;
                    let input_port =
                        this.open_input(ctx).filter(|_| findings.abilities.picture.is_some());
                    this.session.proceed(Abilities { input_port, ..findings.abilities }, ctx.now());
                }
                Err(error) => this.fail_with(error, ctx.now()),
            }
            this.act(ctx);
        });
    }

    fn open_input(&mut self, ctx: &Context<Self>) -> Option<u16> {
        let notices = ctx.address().recipient_with(PlaybackEvent::Notice);
        let started = InputChannel::start(
            self.settings.input.clone()?,
            self.local,
            self.report.peer.address.ip(),
            notices,
            ctx,
        );
        let (channel, port) = started
            .map_err(|error| self.notice(format!("the sink's input is off: {error}")))
            .ok()?;
        self.input = Some(channel);
        Some(port)
    }

    fn fit_input(&self) {
        if let Some((channel, video)) = self.input.as_ref().zip(self.report.formats.video) {
            channel.tell(InputCommand::Fit(
                video.mode.size(),
                self.shape.unwrap_or(video.mode.size()),
            ));
        }
    }

    fn conclude(&mut self, ending: Ending, now: Instant) {
        let report = self.report(now);
        self.notify.tell(News::Ended(report, ending));
    }

    fn authenticate(&self, port: u16, ctx: &Context<Self>) {
        let Some(provider) = self.settings.hdcp.clone() else { return };
        let (mut sink, this) = (self.report.peer.address, ctx.address().clone());
        sink.set_port(port);
        let work = move || this.tell(Authenticated(provider.authenticate(sink)));
        if let Err(error) = std::thread::Builder::new().name("wfd-hdcp".into()).spawn(work) {
            ctx.address().tell(Authenticated(Err(error.into())));
        }
    }

    fn set_up(&mut self, agreement: Agreement, ctx: &Context<Self>) {
        let Some(rtsp) = &self.rtsp else { return };
        let plan = Plan {
            settings: self.settings.clone(),
            audio: self.audio.clone(),
            agreement,
            clock: self.clock,
            encryptor: self.encryptor.take(),
            path: Path {
                network: self.network.clone(),
                rtsp: rtsp.outlet(),
                local: self.local,
                peer: self.report.peer.address,
            },
            tally: self.tally.clone(),
        };
        let notify = ctx.address().recipient();
        self.playback =
            Some(ctx.spawn("PlaybackSession", move |ctx| PlaybackSession::new(plan, notify, ctx)));
        self.report.formats = agreement.formats;
        self.fit_input();
        self.command(PlaybackCommand::Mute(self.is_muted));
        self.open_transport(agreement.destination, ctx);
    }

    fn open_transport(&self, destination: Destination, ctx: &Context<Self>) {
        let Some(playback) = &self.playback else { return };
        ctx.ask(
            playback,
            |reply| PlaybackCommand::Open(destination, reply),
            CHILD_LIMIT,
            move |this, opened, ctx| {
                let opened =
                    opened.unwrap_or_else(|error| Err(stuck(error).at(this.session.step())));
                if opened.is_ok() {
                    this.report.transport = destination.transport;
                    if this.playing_since.is_some() {
                        this.tell_user(Event::Changed, ctx.now());
                    }
                }
                this.session.transport_opened(opened, ctx.now());
                this.act(ctx);
            },
        );
    }

    fn play(&self, ctx: &Context<Self>) {
        let Some(playback) = &self.playback else { return };
        ctx.ask(playback, PlaybackCommand::Play, CHILD_LIMIT, |this, started, ctx| {
            match started {
                Ok(()) => this.session.playing(ctx.now()),
                // A pause has overtaken it, or a failure that is reported by itself.
                Err(AskError::Unanswered) => {}
                Err(error) => this.fail_with(stuck(error), ctx.now()),
            }
            this.act(ctx);
        });
    }
}

fn stuck(error: AskError) -> wfd_hw::Error {
    let cause = format!("the screen, the sound server or the encoder does not respond ({error})");
    wfd_hw::Error::new(cause, "check them, or try --video test --audio test")
}

impl Handler for WifiDisplaySource {
    fn started(&mut self, ctx: &mut Context<Self>) {
        self.act(ctx);
    }

    fn child_panicked(&mut self, panic: Panicked, ctx: &mut Context<Self>) {
        self.session.fail(Failure::internal(self.session.step(), panic), ctx.now());
        self.act(ctx);
    }
}

impl Handles<StreamEvent<Frame>> for WifiDisplaySource {
    fn handle(&mut self, event: StreamEvent<Frame>, ctx: &mut Context<Self>) {
        match event {
            StreamEvent::Frames(frames) => {
                for frame in frames {
                    match frame {
                        Frame::Message(message) => {
                            tracing::debug!(target: "wfd::rtsp", "from {}: {message}", self.report.peer.address);
                            self.session.handle_message(message, ctx.now());
                        }
                        Frame::Refused(refusal) => self.session.handle_refusal(refusal, ctx.now()),
                        Frame::Interleaved { packet, .. } => {
                            self.command(PlaybackCommand::Rtcp(packet))
                        }
                    }
                }
            }
            StreamEvent::Closed(error) => self.session.handle_closed(error.as_ref()),
            StreamEvent::Connected(_) => {}
        }
        self.act(ctx);
    }
}

impl Handles<Control> for WifiDisplaySource {
    fn handle(&mut self, control: Control, ctx: &mut Context<Self>) {
        match control {
            Control::Admit => self.admit(ctx),
            Control::Play(playing) => self.session.set_playing(playing, ctx.now()),
            Control::Input(is_on) => self.session.enable_input(is_on, ctx.now()),
            Control::Parameter(parameter) => self.session.set_vendor(&parameter, ctx.now()),
            Control::Standby => self.session.standby(ctx.now()),
            Control::Switch(transport) => self.session.switch_transport(transport, ctx.now()),
            Control::Couple { has_secondary, is_muted } => {
                self.session.set_has_secondary(has_secondary);
                self.is_muted = is_muted;
                self.command(PlaybackCommand::Mute(is_muted));
            }
            Control::Teardown => self.session.teardown(ctx.now()),
        }
        self.act(ctx);
    }
}

impl Handles<PlaybackEvent> for WifiDisplaySource {
    fn handle(&mut self, event: PlaybackEvent, ctx: &mut Context<Self>) {
        match event {
            PlaybackEvent::Reshaped(size) => {
                self.shape = Some(size);
                self.fit_input();
                self.session.picture_resized(size, ctx.now());
            }
            PlaybackEvent::Affords(pixel_rate) => self.session.afford(pixel_rate, ctx.now()),
            PlaybackEvent::Notice(text) => self.notice(text),
            PlaybackEvent::DeviceFailed(error) => self.fail_with(error, ctx.now()),
            PlaybackEvent::Failed(failure) => self.session.fail(failure, ctx.now()),
            PlaybackEvent::Finished => self.session.teardown(ctx.now()),
        }
        self.act(ctx);
    }
}

impl Handles<Authenticated> for WifiDisplaySource {
    fn handle(&mut self, Authenticated(outcome): Authenticated, ctx: &mut Context<Self>) {
        match outcome {
            Ok(encryptor) => {
                self.encryptor = Some(encryptor);
                self.session.authenticated(ctx.now());
            }
            Err(error) => {
                let (step, remedy) =
                    (wfd_protocol::Step::Protection, "check the HDCP keys at both ends");
                self.session
                    .fail(Failure::new(FailureKind::Protection, step, error, remedy), ctx.now());
            }
        }
        self.act(ctx);
    }
}

impl Handles<Deadline> for WifiDisplaySource {
    fn handle(&mut self, _: Deadline, ctx: &mut Context<Self>) {
        self.session.handle_timeout(ctx.now());
        self.act(ctx);
    }
}

impl Handles<StatsDue> for WifiDisplaySource {
    fn handle(&mut self, _: StatsDue, ctx: &mut Context<Self>) {
        self.tell_user(Event::Stats, ctx.now());
        let next = Duration::from_secs(self.report.elapsed.as_secs()) + STATS_PERIOD;
        ctx.set_alarm(self.playing_since.map(|since| since + next), StatsDue);
    }
}
