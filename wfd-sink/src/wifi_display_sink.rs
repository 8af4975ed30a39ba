//! M1 to M16 with one source: the shell around the protocol's state machine.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_hw::DisplayEvent;
use wfd_looper::{Context, Handler, Handles, Owned, Panicked, Recipient};
use wfd_network::{Network, Socket, StreamEvent};
use wfd_protocol::format::{Formats, Mode, Profile, Size, Transport, VideoCodec, VideoFormat};
use wfd_protocol::params::{Route, TeardownCode};
use wfd_protocol::rtsp::{Frame, Ports};
use wfd_protocol::session::sink::{Action, Config, Session};
use wfd_protocol::session::{Ending, Peer, PlayState, Timeouts};
use wfd_protocol::uibc::Capability;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::builder::Settings;
use crate::event::{MediaEvent, Tally};
use crate::input_sender::{Agree, InputSender};
use crate::media::{self, Media};
use crate::media_receiver::Admit;
use crate::recorder::Flush;
use crate::rtp_receiver::RtpCommand;
use crate::{Event, Report};

const STATS_PERIOD: Duration = Duration::from_secs(1);
/// Seconds of play without a first frame, before a warning and before giving up.
const NO_MEDIA: [u32; 2] = [5, 30];
/// Media that was sent before the end of the session may arrive after it.
const STRAGGLERS: Duration = Duration::from_millis(60);
const FLUSH_LIMIT: Duration = Duration::from_secs(2);

pub(crate) struct Connection {
    pub network: Network,
    pub rtsp: Socket,
    pub local: SocketAddr,
    pub peer: SocketAddr,
}

pub(crate) enum Control {
    Parameter(crate::Parameter),
    Admit,
    Play(bool),
    Standby,
    KeyFrame,
    Input(bool),
    SendInput(wfd_protocol::uibc::InputEvent),
    Route(Route),
    Switch(Transport),
    Teardown,
}

pub(crate) struct Finished;

struct Deadline;
struct StatsDue;
struct Conclude(Ending);

pub(crate) struct WifiDisplaySink {
    settings: Arc<Settings>,
    session: Session,
    rtsp: Option<Socket>,
    local: SocketAddr,
    input: Option<Owned<InputSender>>,
    /// What is agreed about input, and whether it is on.
    agreed_input: Option<(Capability, bool)>,
    rtp_port: u16,
    media: Option<Media>,
    report: Report,
    tally: Tally,
    playing_since: Option<Instant>,
    seconds_without_media: u32,
    is_admitted: bool,
    notify: Recipient<Finished>,
}

impl WifiDisplaySink {
    pub fn new(
        settings: Arc<Settings>,
        connection: Connection,
        notify: Recipient<Finished>,
        ctx: &Context<Self>,
    ) -> Self {
        let tally = Tally::default();
        let started = media::start(&settings, &connection, &tally, ctx);
        let (rtp_port, hdcp_port) =
            started.as_ref().map_or((0, None), |(_, rtp, hdcp)| (*rtp, *hdcp));
        let config = Config {
            capabilities: settings.capabilities(hdcp_port),
            transport: settings.transport,
            ports: Ports { rtp: rtp_port, rtcp: Some(rtp_port + 1) },
            vendor: settings.vendor.clone(),
            timeouts: Timeouts::default(),
        };
        let mut session = Session::new(config, ctx.now());
        let media =
            started.map_err(|failure| session.fail(failure, TeardownCode::LOCAL_FAULT, ctx.now()));
        settings.display.iter().for_each(|display| display.observe(ctx.address().recipient()));
        Self {
            is_admitted: !settings.needs_admission,
            settings,
            session,
            rtsp: Some(connection.rtsp),
            local: connection.local,
            input: None,
            agreed_input: None,
            rtp_port,
            media: media.ok().map(|(media, ..)| media),
            report: Report::new(Peer::new(connection.peer)),
            tally,
            playing_since: None,
            seconds_without_media: 0,
            notify,
        }
    }

    fn report(&mut self, now: Instant) -> Report {
        self.report.elapsed = self.playing_since.map_or(Duration::ZERO, |since| now - since);
        self.report.counts = self.tally.with(|counts| counts.clone());
        self.report.clone()
    }

    fn emit(&self, event: Event) {
        (self.settings.on_event)(event);
    }

    fn change(&mut self, change: impl FnOnce(&mut Report), now: Instant) {
        let before = self.report.clone();
        change(&mut self.report);
        if self.report != before && before.state.is_some() {
            let report = self.report(now);
            self.emit(Event::Changed(report));
        }
    }

    /// A source that has not been admitted gets no keystrokes.
    fn apply_input(&mut self, ctx: &Context<Self>) {
        let Some((agreed, is_on)) = self.agreed_input.filter(|_| self.is_admitted) else { return };
        if self.input.is_none() {
            let (local, source, notify) =
                (self.local, self.report.peer.address, ctx.address().recipient());
            self.input = ctx.start_looper("wfd-input").ok().map(|looper| {
                ctx.spawn_on(&looper, "InputSender", move |_| {
                    InputSender::new(local, source, notify)
                })
            });
            self.settings
                .display
                .iter()
                .zip(&self.input)
                .for_each(|(display, input)| display.observe(input.recipient()));
        }
        let Some(input) = &self.input else { return };
        self.report.formats.video.iter().for_each(|video| input.tell(video.mode.size()));
        input.tell(Agree(agreed, is_on));
        self.tell_input(is_on);
    }

    fn tell_input(&self, is_on: bool) {
        self.settings.display.iter().for_each(|display| display.send_input(is_on));
        self.emit(Event::Input(is_on));
    }

    /// Carries out what the state machine has decided.
    fn act(&mut self, ctx: &mut Context<Self>) {
        while let Some(action) = self.session.poll_action() {
            self.perform(action, ctx);
        }
        ctx.set_alarm(self.session.deadline(), Deadline);
    }

    fn perform(&mut self, action: Action, ctx: &mut Context<Self>) {
        let now = ctx.now();
        match (action, &self.media) {
            (Action::Send(message), _) => {
                tracing::debug!(target: "wfd::rtsp", "to {}: {message}", self.report.peer.address);
                self.rtsp.iter().for_each(|rtsp| rtsp.send(message.encode()));
            }
            (Action::Formats(formats), _) => {
                self.input
                    .iter()
                    .zip(formats.video)
                    .for_each(|(input, video)| input.tell(video.mode.size()));
                self.change(|report| report.formats = formats, now);
            }
            (Action::Input(agreed, is_on), _) => {
                self.agreed_input = Some((agreed, is_on));
                self.apply_input(ctx);
            }
            (Action::Setup(setup), Some(media)) => {
                media.rtp.tell(RtpCommand::Setup(setup));
                media.receiver.tell(setup);
            }
            (Action::Transport(transport), Some(media)) => {
                media.rtp.tell(RtpCommand::Transport(transport));
                self.change(|report| report.transport = transport, now);
            }
            (Action::Latency(latency), Some(media)) => {
                media.renderer.tell(self.settings.latency.unwrap_or(latency))
            }
            (Action::State(state), _) => {
                self.change(|report| report.state = Some(state), now);
                if self.playing_since.is_none() {
                    self.playing_since = Some(now);
                    ctx.set_alarm(Some(now + STATS_PERIOD), StatsDue);
                    let report = self.report(now);
                    self.emit(Event::Connected(report));
                }
            }
            (Action::Parameter(parameter), _) => self.emit(Event::Parameter(parameter)),
            (Action::Notice(text), _) => self.emit(Event::Notice(text)),
            (Action::Ended(ending), _) => {
                self.input = None;
                self.settings.display.iter().for_each(|display| display.send_input(false));
                ctx.set_alarm(None, StatsDue);
                ctx.set_alarm(Some(now + STRAGGLERS), Conclude(ending));
            }
            (_, None) => {}
        }
    }

    /// Windows sends nothing on a still screen, and no sound while nothing plays, so only the lack of
    /// a first frame is a fault.
    fn watch_for_media(&mut self, now: Instant) {
        let Report { counts, formats, state, elapsed, .. } = &self.report;
        if !self.is_admitted {
            if *elapsed >= Timeouts::default().hold {
                let failure = Failure::new(
                    FailureKind::NotAdmitted,
                    Step::Streaming,
                    "the source was not admitted in a minute",
                    "answer the question",
                );
                self.session.fail(failure, TeardownCode::BY_USER, now);
            }
            return;
        }
        let has_begun =
            if formats.video.is_some() { counts.frames > 0 } else { counts.packets > 0 };
        if has_begun || *state != Some(PlayState::Playing) {
            return;
        }
        self.seconds_without_media += 1;
        let (what, remedy, code) = media::why_nothing_shows(counts, self.rtp_port);
        let cause = format!("{what} in {} s", self.seconds_without_media);
        match NO_MEDIA.iter().position(|seconds| *seconds == self.seconds_without_media) {
            Some(0) => self.emit(Event::Notice(format!("{cause}; {remedy}"))),
            Some(_) => self.session.fail(
                Failure::new(FailureKind::TimedOut, Step::Streaming, cause, remedy),
                code,
                now,
            ),
            None => {}
        }
    }

    fn conclude(&mut self, ending: Ending, now: Instant) {
        let report = self.report(now);
        let peer = Some(report.peer.clone());
        self.emit(Event::Disconnected(report, ending.clone()));
        if let Ending::Failed(failure) = ending {
            self.emit(Event::Error { peer, failure });
        }
        self.notify.tell(Finished);
    }
}

/// The stream has the last word on the codec and the size. Only M4 knows the rate.
fn follow_stream(formats: &mut Formats, codec: VideoCodec, size: Size) {
    let mode = formats.video.map_or(Mode::MANDATORY, |video| video.mode).resized(size);
    let plainest =
        if codec == VideoCodec::H265 { Profile::H265Main } else { Profile::ConstrainedBaseline };
    let mut video = formats
        .video
        .filter(|video| video.codec() == codec)
        .unwrap_or(VideoFormat::new(mode, plainest));
    video.mode = mode;
    formats.video = Some(video);
}

impl Handler for WifiDisplaySink {
    fn started(&mut self, ctx: &mut Context<Self>) {
        self.act(ctx);
    }

    fn child_panicked(&mut self, panic: Panicked, ctx: &mut Context<Self>) {
        let failure = Failure::internal(self.session.step(), panic);
        self.handle(MediaEvent::Failed(failure, TeardownCode::LOCAL_FAULT), ctx);
    }
}

impl Handles<StreamEvent<Frame>> for WifiDisplaySink {
    fn handle(&mut self, event: StreamEvent<Frame>, ctx: &mut Context<Self>) {
        let mut interleaved = Vec::new();
        match event {
            StreamEvent::Frames(frames) => {
                for frame in frames {
                    match frame {
                        Frame::Message(message) => {
                            tracing::debug!(target: "wfd::rtsp", "from {}: {message}", self.report.peer.address);
                            self.session.handle_message(message, ctx.now());
                        }
                        Frame::Refused(refusal) => self.session.handle_refusal(refusal, ctx.now()),
                        Frame::Interleaved { packet, .. } => interleaved.push(packet),
                    }
                }
            }
            StreamEvent::Closed(error) => self.session.handle_closed(error.as_ref()),
            StreamEvent::Connected(_) => {}
        }
        self.act(ctx);
        if let Some(media) = self.media.as_ref().filter(|_| !interleaved.is_empty()) {
            media.rtp.tell(wfd_network::Datagrams(interleaved));
        }
    }
}

impl Handles<Control> for WifiDisplaySink {
    fn handle(&mut self, control: Control, ctx: &mut Context<Self>) {
        match control {
            Control::Admit => {
                self.is_admitted = true;
                self.apply_input(ctx);
                self.media.iter().for_each(|media| media.receiver.tell(Admit));
                self.session.request_key_frame(ctx.now());
            }
            Control::Play(playing) => self.session.set_playing(playing, ctx.now()),
            Control::Input(is_on) => self.session.enable_input(is_on, ctx.now()),
            Control::SendInput(event) => self.input.iter().for_each(|input| input.tell(event)),
            Control::Parameter(parameter) => self.session.set_vendor(&parameter, ctx.now()),
            Control::Standby => self.session.standby(ctx.now()),
            Control::KeyFrame => self.session.request_key_frame(ctx.now()),
            Control::Route(route) => self.session.route_audio(route, ctx.now()),
            Control::Switch(transport) => self.session.switch_transport(transport, ctx.now()),
            Control::Teardown => self.session.teardown(ctx.now()),
        }
        self.act(ctx);
    }
}

impl Handles<MediaEvent> for WifiDisplaySink {
    fn handle(&mut self, event: MediaEvent, ctx: &mut Context<Self>) {
        match event {
            MediaEvent::NeedsKeyFrame => self.session.request_key_frame(ctx.now()),
            MediaEvent::InputLost(why) if self.input.is_some() => {
                self.tell_input(false);
                why.into_iter().for_each(|why| {
                    self.emit(Event::Notice(format!("input cannot be sent: {why}")))
                });
            }
            MediaEvent::InputLost(_) => {}
            MediaEvent::KeyFrame => self.session.key_frame_arrived(),
            MediaEvent::Video(codec, size) => {
                self.change(|report| follow_stream(&mut report.formats, codec, size), ctx.now())
            }
            MediaEvent::Audio(format) => {
                self.change(|report| report.formats.audio = Some(format), ctx.now())
            }
            MediaEvent::Notice(text) => self.emit(Event::Notice(text)),
            MediaEvent::Failed(failure, code) => self.session.fail(failure, code, ctx.now()),
        }
        self.act(ctx);
    }
}

impl Handles<DisplayEvent> for WifiDisplaySink {
    fn handle(&mut self, event: DisplayEvent, ctx: &mut Context<Self>) {
        match event {
            DisplayEvent::Closed => self.session.teardown(ctx.now()),
            DisplayEvent::Monitor(monitor) => {
                self.session.set_display(monitor.connector, monitor.edid, ctx.now());
                self.session.set_input(self.settings.input(monitor.input), ctx.now());
            }
            DisplayEvent::Failed(error) => self.session.fail(
                error.at(self.session.step()),
                TeardownCode::LOCAL_FAULT,
                ctx.now(),
            ),
            _ => {}
        }
        self.act(ctx);
    }
}

impl Handles<Deadline> for WifiDisplaySink {
    fn handle(&mut self, _: Deadline, ctx: &mut Context<Self>) {
        self.session.handle_timeout(ctx.now());
        self.act(ctx);
    }
}

impl Handles<StatsDue> for WifiDisplaySink {
    fn handle(&mut self, _: StatsDue, ctx: &mut Context<Self>) {
        let report = self.report(ctx.now());
        let next = Duration::from_secs(report.elapsed.as_secs()) + STATS_PERIOD;
        ctx.set_alarm(self.playing_since.map(|since| since + next), StatsDue);
        self.emit(Event::Stats(report));
        self.watch_for_media(ctx.now());
        self.act(ctx);
    }
}

impl Handles<Conclude> for WifiDisplaySink {
    fn handle(&mut self, Conclude(ending): Conclude, ctx: &mut Context<Self>) {
        self.rtsp = None;
        let Some(recorder) = self.media.take().and_then(|media| media.recorder) else {
            return self.conclude(ending, ctx.now());
        };
        ctx.ask(&recorder, Flush, FLUSH_LIMIT, |this, _, ctx| this.conclude(ending, ctx.now()));
    }
}
