//! The sink's side of a session.

mod capabilities;
mod interface;
mod requests;

use std::time::{Duration, Instant};

pub use capabilities::Capabilities;
pub use interface::{Action, Config, Setup};

use super::channel::{self, Channel, Flood, Identity, Received};
use super::input::Input;
use super::{CONTROL_URI, Ending, PRODUCT, PlayState};
use crate::format::{Formats, Transport};
use crate::params::{Connector, Edid, Parameter, Parameters, Route, TeardownCode, name};
use crate::rtsp::{Message, Ports, Refusal, Status, TransportHeader};
use crate::text::truncated;
use crate::uibc::Capability;
use crate::{Failure, Step};

/// The least time from one M13 to the next.
const KEY_FRAME_SPACING: Duration = Duration::from_millis(300);
/// Added to the source's session time-out, for a keep-alive that is sent at the last moment.
const KEEP_ALIVE_GRACE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exchange {
    Options,
    Setup,
    Play,
    Pause,
    Teardown,
    Route,
    Connector,
    Standby,
    KeyFrame,
    InputCapability,
    Vendor,
    InputSetting(bool),
    Switch(Transport),
}

impl channel::Exchange for Exchange {}

#[derive(Debug, Clone, PartialEq, Eq)]
enum State {
    /// Before the SETUP trigger, waiting for the source's request of this step.
    Awaiting(Step),
    SettingUp,
    Starting,
    Established(PlayState),
    TearingDown(Ending),
    Ended,
}

/// What the source's questions in M3 show it to understand.
#[derive(Debug, Default)]
struct SourceFeatures {
    microsoft: bool,
    teardown_reasons: bool,
    connector: bool,
    standby: bool,
    transport_switch: bool,
    feedback: bool,
    input: bool,
}

/// M1 to M16 with one source.
pub struct Session {
    config: Config,
    channel: Channel<Exchange, Action>,
    state: State,
    source: SourceFeatures,
    input: Input,
    formats: Formats,
    url: String,
    last_request: Instant,
    session_timeout: Duration,
    /// Whether the user or a trigger wants play or pause, until it has been asked for.
    wants_play: Option<bool>,
    wants_key_frame: bool,
    next_key_frame: Instant,
}

impl Session {
    /// Starts a session on a new connection. The source speaks first.
    pub fn new(config: Config, now: Instant) -> Self {
        let identity = Identity {
            peer: "source",
            // A source has been seen to hang up on a longer list.
            methods: &["GET_PARAMETER", "SET_PARAMETER"],
            agent_header: "User-Agent",
            agent: PRODUCT.to_owned(),
        };
        Self {
            url: format!(
                "{CONTROL_URI}/streamid={}",
                u8::from(config.capabilities.role == Route::Secondary)
            ),
            config,
            channel: Channel::new(identity, now),
            state: State::Awaiting(Step::Greeting),
            source: SourceFeatures::default(),
            input: Input::default(),
            formats: Formats::default(),
            last_request: now,
            session_timeout: Duration::from_secs(60),
            wants_play: None,
            wants_key_frame: false,
            next_key_frame: now,
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.channel.actions.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Instant> {
        let key_frame = self.can_ask_for_key_frame().then_some(self.next_key_frame);
        let silence = self.patience().map(|patience| self.last_request + patience);
        [self.channel.deadline(), silence, key_frame].into_iter().flatten().min()
    }

    /// How long the source may go without a request.
    fn patience(&self) -> Option<Duration> {
        match self.state {
            State::Awaiting(Step::Trigger) if self.config.capabilities.hdcp_port.is_some() => {
                Some(self.config.timeouts.hold)
            }
            State::Awaiting(_) => Some(self.config.timeouts.next_request),
            State::Established(_) => Some(self.session_timeout + KEEP_ALIVE_GRACE),
            _ => None,
        }
    }

    /// The step that the session has reached, for a [`Failure`].
    pub fn step(&self) -> Step {
        match self.state {
            State::Awaiting(step) => step,
            State::SettingUp => Step::Setup,
            State::Starting => Step::Play,
            State::Established(_) | State::TearingDown(_) | State::Ended => Step::Streaming,
        }
    }

    /// Takes a message from the source.
    pub fn handle_message(&mut self, message: Message, now: Instant) {
        if self.state == State::Ended {
            return;
        }
        if message.method().is_some() {
            self.last_request = now;
        }
        match self.channel.receive(message, now) {
            Ok(Received::Request(request)) => self.handle_request(&request, now),
            Ok(Received::Response(exchange, response)) => {
                self.handle_response(exchange, &response, now)
            }
            Ok(Received::Nothing) => {}
            Err(Flood) => self.end(Ending::Failed(self.channel.flooded(self.step()))),
        }
        self.carry_on(now);
    }

    /// Takes input from the source that could not be read.
    pub fn handle_refusal(&mut self, refusal: Refusal, now: Instant) {
        if self.state != State::Ended {
            match self.channel.refuse(refusal, self.step(), now) {
                Ok(notice) => self.notice(notice),
                Err(failure) => self.end(Ending::Failed(failure)),
            }
        }
    }

    /// The connection was closed by the peer, or has failed with this error.
    pub fn handle_closed(&mut self, error: Option<&std::io::Error>) {
        self.end(Ending::Failed(self.channel.closed(self.step(), error)));
    }

    /// Acts on whatever is due at `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        let step = self.step();
        match self.channel.take_overdue(now) {
            Some((Exchange::Teardown, _)) => self.end(Ending::Local),
            Some((Exchange::Setup | Exchange::Play, patience)) if step != Step::Streaming => {
                self.end(Ending::Failed(self.channel.silent(step, "answer", patience)));
            }
            // The keep-alive's time-out finds a source that is really gone.
            Some((Exchange::KeyFrame | Exchange::Options | Exchange::Connector, _)) | None => {}
            Some(_) => self.notice("the source did not answer".into()),
        }
        if let Some(patience) =
            self.patience().filter(|patience| self.last_request + *patience <= now)
        {
            let (step, what) = match step {
                Step::Greeting => (step, "send OPTIONS"),
                Step::Capabilities => (step, "ask what this sink can do"),
                Step::Format => (step, "choose a format"),
                Step::Trigger => (step, "trigger SETUP"),
                _ => (Step::KeepAlive, "send a keep-alive"),
            };
            self.fail(self.channel.silent(step, what, patience), TeardownCode::TIMED_OUT, now);
            self.end(Ending::Local);
        }
        self.carry_on(now);
    }

    /// Pauses (M9), or plays again (M7), which also wakes the session from standby.
    pub fn set_playing(&mut self, playing: bool, now: Instant) {
        self.wants_play = Some(playing);
        self.carry_on(now);
    }

    /// Asks for a key frame (M13), at once or as soon as the last request is old enough.
    pub fn request_key_frame(&mut self, now: Instant) {
        self.wants_key_frame = true;
        self.carry_on(now);
    }

    /// A key frame has come, so a request that is still waiting to be sent is not needed.
    pub fn key_frame_arrived(&mut self) {
        self.wants_key_frame = false;
    }

    /// Tells the source that this sink is going into standby (M12).
    pub fn standby(&mut self, now: Instant) {
        if self.source.standby {
            self.set_parameters(Exchange::Standby, &Parameters::bare([name::STANDBY]), now);
        } else {
            self.notice("the source has no standby, so it is paused instead".into());
            self.set_playing(false, now);
        }
    }

    /// Asks the source to send the sound to this one of two coupled sinks (M10).
    pub fn route_audio(&mut self, route: Route, now: Instant) {
        self.set_parameters(Exchange::Route, &Parameters::single(name::ROUTE, route), now);
    }

    /// The sink has this display now. A source that asked about the connector is told (M11).
    pub fn set_display(&mut self, connector: Option<Connector>, edid: Option<Edid>, now: Instant) {
        self.config.capabilities.edid = edid;
        if std::mem::replace(&mut self.config.capabilities.connector, connector) != connector
            && self.source.connector
        {
            let value = connector.map_or("none".to_owned(), |connector| connector.to_string());
            self.set_parameters(
                Exchange::Connector,
                &Parameters::single(name::CONNECTOR, value),
                now,
            );
        }
    }

    /// Asks the source to move RTP to another transport.
    pub fn switch_transport(&mut self, transport: Transport, now: Instant) {
        if self.source.transport_switch {
            let request = Parameters::single(name::SWITCH, self.transport_header(transport));
            self.set_parameters(Exchange::Switch(transport), &request, now);
        } else {
            self.notice("this source cannot switch its transport during play".into());
        }
    }

    /// The sink has these input devices now. A source that asked about input is told (M14).
    pub fn set_input(&mut self, devices: Capability, now: Instant) {
        if std::mem::replace(&mut self.config.capabilities.input, devices) != devices
            && self.source.input
        {
            self.set_parameters(
                Exchange::InputCapability,
                &Parameters::single(name::UIBC_CAPABILITY, devices),
                now,
            );
        }
    }

    /// Switches input on or off (M15).
    pub fn enable_input(&mut self, is_on: bool, now: Instant) {
        if self.input.agreed.port.is_some() {
            self.set_parameters(Exchange::InputSetting(is_on), &Input::setting(is_on), now);
        }
    }

    fn change_input(&mut self, change: impl FnOnce(&mut Input)) {
        let before = self.input;
        change(&mut self.input);
        if self.input != before {
            self.tell_input();
        }
    }

    fn tell_input(&mut self) {
        self.channel.emit(Action::Input(self.input.agreed, self.input.is_on()));
    }

    /// Sends a vendor's parameter.
    pub fn set_vendor(&mut self, parameter: &Parameter, now: Instant) {
        self.set_parameters(Exchange::Vendor, &parameter.body(), now);
    }

    fn tell_vendor(&mut self, said: &Parameters) {
        self.channel
            .actions
            .extend(Parameter::among(&self.config.vendor, said).into_iter().map(Action::Parameter));
    }

    /// Ends the session in order.
    pub fn teardown(&mut self, now: Instant) {
        self.begin_teardown(Ending::Local, TeardownCode::BY_USER, "ended at the sink", now);
    }

    /// Ends the session because something failed, and tells the source why if it listens for that.
    pub fn fail(&mut self, failure: Failure, code: TeardownCode, now: Instant) {
        self.begin_teardown(Ending::Failed(failure.clone()), code, failure.cause(), now);
    }

    fn begin_teardown(&mut self, ending: Ending, code: TeardownCode, reason: &str, now: Instant) {
        if self.channel.session.is_none() {
            return self.end(ending);
        }
        if matches!(self.state, State::TearingDown(_) | State::Ended) {
            return;
        }
        self.state = State::TearingDown(ending);
        let mut request = Message::request("TEARDOWN", &self.url);
        if self.source.teardown_reasons {
            let reason = format!("{:08X} {}", code.0, truncated(reason, 200));
            request = request.with_parameters(&Parameters::single(name::TEARDOWN_REASON, reason));
        }
        self.channel.abandon_requests();
        self.channel.request(Exchange::Teardown, request, self.config.timeouts.teardown, now);
    }

    /// However a teardown that has begun comes to its end, its first reason stands.
    fn end(&mut self, ending: Ending) {
        let ending = match std::mem::replace(&mut self.state, State::Ended) {
            State::Ended => return,
            State::TearingDown(first) => first,
            _ => ending,
        };
        self.channel.abandon_requests();
        self.channel.emit(Action::Ended(ending));
    }

    fn enter(&mut self, state: PlayState) {
        let established = State::Established(state);
        if matches!(self.state, State::Starting | State::Established(_))
            && self.state != established
        {
            self.state = established;
            self.channel.emit(Action::State(state));
        }
    }

    fn notice(&mut self, text: String) {
        if self.state != State::Ended {
            self.channel.emit(Action::Notice(text));
        }
    }

    fn can_ask_for_key_frame(&self) -> bool {
        self.wants_key_frame
            && self.state == State::Established(PlayState::Playing)
            && !self.channel.is_pending(Exchange::KeyFrame)
    }

    /// Sends what has become possible. Never PLAY or PAUSE twice, which ends an Android session.
    fn carry_on(&mut self, now: Instant) {
        let settled = [Exchange::Play, Exchange::Pause, Exchange::Standby]
            .iter()
            .all(|e| !self.channel.is_pending(*e));
        if let (&State::Established(state), true) = (&self.state, settled) {
            match self.wants_play.take().filter(|play| *play != (state == PlayState::Playing)) {
                Some(true) => self.play(now),
                Some(false) => {
                    let request = Message::request("PAUSE", &self.url);
                    self.channel.request(
                        Exchange::Pause,
                        request,
                        self.config.timeouts.response,
                        now,
                    );
                }
                None => {}
            }
        }
        if self.can_ask_for_key_frame() && self.next_key_frame <= now {
            (self.wants_key_frame, self.next_key_frame) = (false, now + KEY_FRAME_SPACING);
            self.set_parameters(Exchange::KeyFrame, &Parameters::bare([name::IDR_REQUEST]), now);
        }
        self.channel.send_next(now);
    }

    fn play(&mut self, now: Instant) {
        let request = Message::request("PLAY", &self.url);
        self.channel.request(Exchange::Play, request, self.config.timeouts.setup_response, now);
    }

    fn set_parameters(&mut self, exchange: Exchange, parameters: &Parameters, now: Instant) {
        if matches!(self.state, State::Established(_)) {
            let request = Message::request("SET_PARAMETER", &self.url).with_parameters(parameters);
            self.channel.request(exchange, request, self.config.timeouts.response, now);
        }
    }

    fn transport_header(&self, transport: Transport) -> TransportHeader {
        let client =
            if transport == Transport::Interleaved { Ports::CHANNELS } else { self.config.ports };
        TransportHeader { transport, client: Some(client), server: None }
    }

    fn handle_response(&mut self, exchange: Exchange, response: &Message, now: Instant) {
        match (exchange, response.status() == Some(Status::OK)) {
            // Any answer will do: GNOME Network Displays says 460 to a proper TEARDOWN.
            (Exchange::Teardown, _) => self.end(Ending::Local),
            (Exchange::Setup, true) => self.set_up(response, now),
            (Exchange::Play, true) => {
                self.channel.last_refusal = None;
                self.enter(PlayState::Playing);
            }
            (Exchange::Setup | Exchange::Play, false) if self.step() != Step::Streaming => {
                let remedy = match self.config.transport {
                    Transport::Udp => "look at the source's messages, then connect again",
                    _ => {
                        "try --transport udp, which every source has and which needs no open TCP port here"
                    }
                };
                let what = if exchange == Exchange::Setup { "SETUP" } else { "PLAY" };
                self.end(Ending::Failed(self.channel.refused(self.step(), what, response, remedy)));
            }
            (Exchange::InputSetting(is_on), true) => {
                self.change_input(|input| input.is_off = !is_on)
            }
            (Exchange::InputCapability, true) => {
                let devices = self.config.capabilities.input;
                self.change_input(|input| {
                    input.agreed = Capability { port: input.agreed.port, ..devices }
                });
            }
            (Exchange::InputCapability, false) | (Exchange::Vendor, true) => {}
            (Exchange::Pause, true) => self.enter(PlayState::Paused),
            (Exchange::Standby, true) => self.enter(PlayState::Standby),
            (Exchange::Switch(transport), true) => self.channel.emit(Action::Transport(transport)),
            (Exchange::Options | Exchange::KeyFrame | Exchange::Connector, _)
            | (Exchange::Route, true) => {}
            (_, false) => self.notice(format!("the source declined, with {}", response.quoted())),
        }
    }

    fn set_up(&mut self, response: &Message, now: Instant) {
        // A source that gives no id is echoed a harmless one.
        self.channel.session = Some(truncated(response.session().unwrap_or("0"), 256).to_owned());
        let attributes = response.header("Session").unwrap_or("").to_ascii_lowercase();
        let timeout = attributes
            .split(';')
            .find_map(|part| part.trim().strip_prefix("timeout=")?.trim().parse().ok());
        if let Some(seconds) = timeout.filter(|seconds: &u64| *seconds >= 10) {
            self.session_timeout = Duration::from_secs(seconds.min(3600));
        }
        let header = response.header("Transport").and_then(TransportHeader::parse);
        let header = header.unwrap_or(self.transport_header(self.config.transport));
        let channels = header.client.filter(|_| header.transport == Transport::Interleaved);
        self.channel.emit(Action::Setup(Setup {
            rtcp_port: header.server.and_then(|ports| ports.rtcp),
            channels: channels.unwrap_or(Ports::CHANNELS),
            marks_frame_ends: self.source.microsoft,
            has_feedback: self.source.feedback,
        }));
        self.channel.emit(Action::Transport(header.transport));
        (self.state, self.last_request) = (State::Starting, now);
        self.play(now);
    }
}
