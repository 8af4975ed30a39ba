//! The source's side of a session.

mod choice;
mod interface;
mod negotiation;
mod offer;
mod requests;

use std::time::{Duration, Instant};

pub use choice::{Abilities, EncoderSpeed, PictureShape, Preferences, SoundShape};
pub use interface::{Action, Agreement, Config, Destination};
pub use offer::Offer;

use self::negotiation::Negotiation;
use super::channel::{self, Channel, Flood, Identity, Received};
use super::input::Input;
use super::{CONTROL_URI, Ending, PRODUCT, PlayState, WFD_TOKEN};
use crate::format::Transport;
use crate::params::{Parameter, Parameters, name};
use crate::rtsp::{Message, Refusal, Status};
use crate::{Failure, FailureKind, Step};

/// The session time-out that SETUP announces.
const SESSION_TIMEOUT: Duration = Duration::from_secs(30);
/// Some televisions hang up after 20 s without a keep-alive, whatever was announced.
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(15);
/// How long M3 waits for a sink's M2. Some ignore an M3 that comes first; some never send M2.
const M2_PATIENCE: Duration = Duration::from_secs(2);
/// While set-up is held, M3 is repeated this often, since a sink gives up after 6 s of silence.
const HOLD_PERIOD: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exchange {
    Options,
    Capabilities,
    Hold,
    Format,
    FormatChange,
    TriggerSetup,
    TriggerPlayState,
    TriggerTeardown,
    TriggerSwitch,
    Standby,
    Latency,
    InputCapability,
    Vendor,
    InputSetting,
    KeepAlive,
}

impl channel::Exchange for Exchange {
    fn takes_any_response(self) -> bool {
        self == Self::KeepAlive
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum State {
    Greeting {
        m1_answered: bool,
        m2_received: bool,
    },
    Asking,
    /// Waiting for `proceed`.
    Deciding,
    Proposing,
    Authenticating,
    AwaitingSetup,
    /// Waiting for `transport_opened`.
    Opening,
    AwaitingPlay,
    Established(PlayState),
    TearingDown(Ending),
    Ended,
}

/// M1 to M16 with one sink.
pub struct Session {
    config: Config,
    channel: Channel<Exchange, Action>,
    state: State,
    /// When to stop waiting in this state.
    state_deadline: Option<Instant>,
    /// When to send M16, or during a hold to repeat M3.
    keep_alive: Option<Instant>,
    negotiation: Option<Negotiation>,
    awaits_authentication: bool,
    /// A SETUP or a transport switch that waits for `transport_opened`.
    opening: Option<(Message, Destination)>,
    /// A PLAY that waits for `playing`.
    starting: Option<Message>,
    /// Whether the user wants play or pause, until it has been asked for.
    wants_play: Option<bool>,
    has_secondary: bool,
    input: Input,
    /// Whether this end has switched input off, which the sink cannot undo.
    forbids_input: bool,
}

impl Session {
    /// Starts a session on a new connection, with M1.
    pub fn new(config: Config, now: Instant) -> Self {
        let identity = Identity {
            peer: "sink",
            methods: &["SETUP", "TEARDOWN", "PLAY", "PAUSE", "GET_PARAMETER", "SET_PARAMETER"],
            agent_header: "Server",
            agent: config.server.clone().unwrap_or_else(|| PRODUCT.to_owned()),
        };
        let mut session = Self {
            config,
            channel: Channel::new(identity, now),
            state: State::Greeting { m1_answered: false, m2_received: false },
            state_deadline: None,
            keep_alive: None,
            negotiation: None,
            awaits_authentication: false,
            opening: None,
            starting: None,
            wants_play: None,
            has_secondary: false,
            input: Input::default(),
            forbids_input: false,
        };
        session.request(
            Exchange::Options,
            Message::request("OPTIONS", "*").with("Require", WFD_TOKEN),
            now,
        );
        session
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.channel.actions.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Instant> {
        [self.channel.deadline(), self.state_deadline, self.keep_alive].into_iter().flatten().min()
    }

    /// The step that the session has reached, for a [`Failure`].
    pub fn step(&self) -> Step {
        match self.state {
            State::Greeting { .. } => Step::Greeting,
            State::Asking | State::Deciding => Step::Capabilities,
            State::Proposing => Step::Format,
            State::Authenticating => Step::Protection,
            State::AwaitingSetup if self.channel.is_pending(Exchange::TriggerSetup) => {
                Step::Trigger
            }
            State::AwaitingSetup | State::Opening => Step::Setup,
            State::AwaitingPlay => Step::Play,
            State::Established(_) | State::TearingDown(_) | State::Ended => Step::Streaming,
        }
    }

    /// Takes a message from the sink.
    pub fn handle_message(&mut self, message: Message, now: Instant) {
        if self.state == State::Ended {
            return;
        }
        match self.channel.receive(message, now) {
            Ok(Received::Request(request)) => self.handle_request(request, now),
            Ok(Received::Response(exchange, response)) => {
                self.handle_response(exchange, &response, now)
            }
            Ok(Received::Nothing) => {}
            Err(Flood) => self.end(Ending::Failed(self.channel.flooded(self.step()))),
        }
        self.carry_on(now);
    }

    /// Takes input from the sink that could not be read.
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
        if let Some((exchange, patience)) = self.channel.take_overdue(now) {
            self.handle_unanswered(exchange, step, patience);
        }
        if self.state_deadline.take_if(|deadline| *deadline <= now).is_some() {
            self.handle_state_deadline(now);
        }
        if self.keep_alive.take_if(|due| *due <= now).is_some() {
            let request = Message::request("GET_PARAMETER", CONTROL_URI);
            if self.channel.session.is_some() {
                self.keep_alive = Some(now + KEEP_ALIVE_PERIOD);
                self.request(Exchange::KeepAlive, request, now);
            } else {
                self.keep_alive = Some(now + HOLD_PERIOD);
                let question = Parameters::bare([name::RTP_PORTS]);
                self.request(Exchange::Hold, request.with_parameters(&question), now);
            }
        }
        self.carry_on(now);
    }

    /// Asks the sink to pause, or to play again, which also wakes it from standby.
    pub fn set_playing(&mut self, playing: bool, now: Instant) {
        self.wants_play = Some(playing);
        self.carry_on(now);
    }

    /// Tells the sink that this source is going into standby (M12).
    pub fn standby(&mut self, now: Instant) {
        if !matches!(self.state, State::Established(PlayState::Playing | PlayState::Paused)) {
            return;
        }
        if self.offer().is_some_and(|offer| offer.takes_standby) {
            self.set_parameters(Exchange::Standby, &Parameters::bare([name::STANDBY]), now);
        } else {
            self.notice("the sink has no standby, so it is paused instead".into());
            self.set_playing(false, now);
        }
    }

    /// Asks the sink to move RTP to another transport.
    pub fn switch_transport(&mut self, transport: Transport, now: Instant) {
        if !matches!(self.state, State::Established(_)) {
            return;
        }
        if self.offer().is_some_and(|offer| offer.switches_transport) {
            self.set_parameters(
                Exchange::TriggerSwitch,
                &Parameters::single(name::SWITCH_TRIGGER, transport),
                now,
            );
        } else {
            self.notice("this sink cannot switch its transport during play".into());
        }
    }

    /// Switches the sink's input on or off (M15). The sink cannot undo that.
    pub fn enable_input(&mut self, is_on: bool, now: Instant) {
        // Input flows from M4 on, so it can be stopped before play too.
        if self.input.agreed.port.is_some()
            && !matches!(self.state, State::TearingDown(_) | State::Ended)
        {
            (self.input.is_off, self.forbids_input) = (!is_on, !is_on);
            self.tell_input();
            self.set_parameters(Exchange::InputSetting, &Input::setting(is_on), now);
        }
    }

    fn tell_input(&mut self) {
        self.channel.emit(Action::Input(self.input.agreed, self.input.is_on()));
    }

    /// Says whether a secondary sink is there for M10 to send the sound to.
    pub fn set_has_secondary(&mut self, has_secondary: bool) {
        self.has_secondary = has_secondary;
    }

    /// Sends a vendor's parameter.
    pub fn set_vendor(&mut self, parameter: &Parameter, now: Instant) {
        if matches!(self.state, State::Established(_)) {
            self.set_parameters(Exchange::Vendor, &parameter.body(), now);
        }
    }

    fn tell_vendor(&mut self, said: &Parameters) {
        self.channel
            .actions
            .extend(Parameter::among(&self.config.vendor, said).into_iter().map(Action::Parameter));
    }

    /// Ends the session in order.
    pub fn teardown(&mut self, now: Instant) {
        self.begin_teardown(Ending::Local, now);
    }

    /// Ends the session because something failed at this end.
    pub fn fail(&mut self, failure: Failure, now: Instant) {
        for waiting in [self.opening.take().map(|(request, _)| request), self.starting.take()]
            .into_iter()
            .flatten()
        {
            self.channel.respond(&waiting, Status::INTERNAL_ERROR);
        }
        self.begin_teardown(Ending::Failed(failure), now);
    }

    fn begin_teardown(&mut self, ending: Ending, now: Instant) {
        match self.state {
            State::TearingDown(_) | State::Ended => {}
            State::AwaitingPlay | State::Established(_) => {
                self.channel.abandon_requests();
                self.keep_alive = None;
                self.enter(State::TearingDown(ending), Some(now + self.config.timeouts.teardown));
                self.trigger(Exchange::TriggerTeardown, "TEARDOWN", now);
            }
            _ => self.end(ending),
        }
    }

    /// However a teardown that has begun comes to its end, its first reason stands.
    fn end(&mut self, ending: Ending) {
        let ending = match std::mem::replace(&mut self.state, State::Ended) {
            State::Ended => return,
            State::TearingDown(first) => first,
            _ => ending,
        };
        self.channel.abandon_requests();
        (self.state_deadline, self.keep_alive, self.opening, self.starting) =
            (None, None, None, None);
        self.channel.emit(Action::Ended(ending));
    }

    fn enter(&mut self, state: State, deadline: Option<Instant>) {
        if let (State::Established(new), true) = (&state, state != self.state) {
            self.channel.emit(Action::State(*new));
        }
        (self.state, self.state_deadline) = (state, deadline);
    }

    /// Sends what has become possible.
    fn carry_on(&mut self, now: Instant) {
        // In an established session, a deadline means that a trigger has yet to be followed.
        if let (State::Established(state), None, None) =
            (&self.state, self.state_deadline, &self.starting)
            && !self.channel.is_pending(Exchange::Standby)
            && let Some(play) =
                self.wants_play.take().filter(|play| *play != (*state == PlayState::Playing))
        {
            self.state_deadline = Some(now + self.config.timeouts.next_request);
            self.trigger(Exchange::TriggerPlayState, if play { "PLAY" } else { "PAUSE" }, now);
        }
        self.channel.send_next(now);
    }

    fn offer(&self) -> Option<&Offer> {
        self.negotiation.as_ref().map(|negotiation| &negotiation.offer)
    }

    fn notice(&mut self, text: String) {
        self.channel.emit(Action::Notice(text));
    }

    fn request(&mut self, exchange: Exchange, request: Message, now: Instant) {
        self.channel.request(exchange, request, self.config.timeouts.response, now);
    }

    fn set_parameters(&mut self, exchange: Exchange, parameters: &Parameters, now: Instant) {
        self.request(
            exchange,
            Message::request("SET_PARAMETER", CONTROL_URI).with_parameters(parameters),
            now,
        );
    }

    fn trigger(&mut self, exchange: Exchange, method: &str, now: Instant) {
        self.set_parameters(exchange, &Parameters::single(name::TRIGGER, method), now);
    }

    fn handle_response(&mut self, exchange: Exchange, response: &Message, now: Instant) {
        let accepted = response.status() == Some(Status::OK);
        let refused = |session: &mut Self, step, what| {
            let remedy = "put the sink in its mirroring mode, or restart it";
            session.end(Ending::Failed(session.channel.refused(step, what, response, remedy)));
        };
        match (exchange, accepted) {
            (Exchange::Options, true) => self.greeted(true, false, now),
            (Exchange::Options, false) => refused(self, Step::Greeting, "OPTIONS"),
            (Exchange::Capabilities, true) => self.read_offer(response, now),
            (Exchange::Capabilities, false) => refused(self, Step::Capabilities, "GET_PARAMETER"),
            (Exchange::Format, true) => self.format_accepted(now),
            (Exchange::Format, false) => self.format_refused(response, now),
            (Exchange::FormatChange, _) => self.format_change_answered(response, now),
            (Exchange::TriggerSetup, false) if self.state == State::AwaitingSetup => {
                refused(self, Step::Trigger, "the SETUP trigger");
            }
            (Exchange::Vendor, false) => {
                self.notice(format!("the sink refused a parameter, with {}", response.quoted()))
            }
            (Exchange::TriggerTeardown, false) => self.end(Ending::Local),
            (Exchange::Standby, true) => self.stop_media(PlayState::Standby),
            (Exchange::TriggerPlayState | Exchange::TriggerSwitch | Exchange::Standby, false) => {
                self.state_deadline = None;
                self.notice(format!("the sink declined, with {}", response.quoted()));
            }
            _ => {}
        }
    }

    /// Only a request that the session depends on is fatal. M16 finds a sink that is really gone.
    fn handle_unanswered(&mut self, exchange: Exchange, step: Step, patience: Duration) {
        let (step, what) = match exchange {
            Exchange::Options => (step, "answer OPTIONS"),
            Exchange::Capabilities | Exchange::Hold => (step, "answer GET_PARAMETER"),
            Exchange::Format | Exchange::FormatChange => (Step::Format, "answer SET_PARAMETER"),
            Exchange::TriggerSetup if self.state == State::AwaitingSetup => {
                (step, "answer the SETUP trigger")
            }
            Exchange::KeepAlive => (Step::KeepAlive, "answer"),
            Exchange::Standby | Exchange::TriggerSwitch => {
                return self.notice("the sink did not answer".into());
            }
            _ => return,
        };
        self.end(Ending::Failed(self.channel.silent(step, what, patience)));
    }

    fn handle_state_deadline(&mut self, now: Instant) {
        let (step, timeouts) = (self.step(), self.config.timeouts);
        let overdue = |kind, what: &str, patience: Duration, remedy: &str| {
            Failure::new(kind, step, format!("{what} within {} s", patience.as_secs()), remedy)
        };
        let failure = match self.state {
            State::Greeting { .. } => return self.greeted(true, true, now),
            State::Established(_) if self.starting.is_none() => {
                return self.notice("the sink did not follow the request to pause or play".into());
            }
            State::TearingDown(_) => return self.end(Ending::Local),
            State::Deciding => overdue(
                FailureKind::NotAdmitted,
                "the sink was not admitted",
                timeouts.hold,
                "answer the question, or use --allow",
            ),
            State::Authenticating => overdue(
                FailureKind::Protection,
                "authentication did not end",
                timeouts.hold,
                "check the HDCP keys at both ends",
            ),
            State::AwaitingSetup => self.channel.silent(step, "send SETUP", timeouts.next_request),
            State::AwaitingPlay if self.starting.is_none() => {
                self.channel.silent(step, "send PLAY", timeouts.next_request)
            }
            _ => overdue(
                FailureKind::Device,
                "the capture, the encoder or the transport did not start",
                timeouts.next_request,
                "check that the screen and the sound server respond, and that no firewall blocks the sink's port",
            ),
        };
        self.fail(failure, now);
    }

    fn stop_media(&mut self, state: PlayState) {
        if matches!(self.state, State::AwaitingPlay | State::Established(_)) {
            self.channel.emit(Action::Pause);
            self.enter(State::Established(state), None);
        }
    }
}
