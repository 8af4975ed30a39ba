//! A sink's requests (M2, M6 to M13), and the answers that wait for the pipeline.

use std::time::Instant;

use super::{Action, Destination, Exchange, KEEP_ALIVE_PERIOD, SESSION_TIMEOUT, Session, State};
use crate::format::Transport;
use crate::params::{self, Connector, Latency, Parameters, Reason, Route, TeardownCode, name};
use crate::rtsp::{Message, Ports, Status, TransportHeader};
use crate::session::{Ending, PlayState};
use crate::text::quoted;
use crate::uibc::Capability;
use crate::{Failure, FailureKind};

const SILENCE_ADVICE: &str =
    "some televisions insist on an audio track, which --audio silence gives them";

impl Session {
    pub(super) fn handle_request(&mut self, request: Message, now: Instant) {
        let has_session = matches!(self.state, State::AwaitingPlay | State::Established(_));
        match request.method() {
            Some("OPTIONS") => {
                self.channel.answer_options(&request);
                self.greeted(false, true, now);
            }
            Some("SETUP") => self.handle_setup(request, now),
            Some("PLAY") if has_session => self.handle_play(request, now),
            Some("PAUSE") if has_session => self.handle_stop(&request, PlayState::Paused),
            Some("TEARDOWN") => self.handle_teardown(&request),
            Some("SET_PARAMETER") => self.handle_setting(request, has_session, now),
            Some("GET_PARAMETER") => self.channel.respond(&request, Status::OK),
            _ => self.channel.respond(&request, Status::WRONG_STATE),
        }
    }

    /// Without ports in the header, those of M3 apply.
    fn destination(&self, header: &str) -> Option<Destination> {
        let header = TransportHeader::parse(header)?;
        let ports = header.client.unwrap_or(Ports { rtp: self.offer()?.rtp_port(), rtcp: None });
        (ports.rtp != 0 || header.transport == Transport::Interleaved)
            .then_some(Destination { transport: header.transport, ports })
    }

    fn handle_setup(&mut self, request: Message, now: Instant) {
        let destination = request.header("Transport").map(|header| self.destination(header));
        let status = match (&self.state, destination, &self.negotiation) {
            (State::AwaitingSetup, Some(Some(destination)), Some(negotiation)) => {
                self.channel.emit(Action::Setup(negotiation.agreement(destination)));
                self.opening = Some((request, destination));
                return self.enter(State::Opening, Some(now + self.config.timeouts.next_request));
            }
            (State::AwaitingSetup, Some(None), _) => Status::UNSUPPORTED_TRANSPORT,
            (
                State::AwaitingSetup | State::Opening | State::AwaitingPlay | State::Established(_),
                ..,
            ) => Status::BAD_REQUEST,
            _ => Status::WRONG_STATE,
        };
        self.channel.respond(&request, status);
    }

    /// The transport that [`Action::Setup`] or [`Action::SwitchTransport`] asked for is open, with
    /// these ports at the source; or it is not, for this reason. A failed switch is not fatal.
    pub fn transport_opened(&mut self, result: Result<Ports, Failure>, now: Instant) {
        let Some((request, Destination { transport, ports })) = self.opening.take() else { return };
        match (result, self.state == State::Opening) {
            (Ok(own), true) => {
                let with_rtcp =
                    ports.rtcp.is_some() || self.offer().is_some_and(|offer| offer.wants_rtcp);
                let server = Ports { rtcp: own.rtcp.filter(|_| with_rtcp), ..own };
                let server = (transport != Transport::Interleaved).then_some(server);
                // Nine digits and no leading zero, for sinks that read the id as a number.
                let id = 100_000_000 + self.config.seed % 900_000_000;
                let response = Message::response(Status::OK)
                    .with("Session", format!("{id};timeout={}", SESSION_TIMEOUT.as_secs()))
                    .with("Transport", TransportHeader { transport, client: Some(ports), server });
                self.channel.respond_with(&request, response);
                self.channel.session = Some(id.to_string());
                self.keep_alive = Some(now + KEEP_ALIVE_PERIOD);
                self.enter(State::AwaitingPlay, Some(now + self.config.timeouts.next_request));
            }
            (Ok(_), false) => self.channel.respond(&request, Status::OK),
            (Err(failure), true) => {
                self.channel.respond(&request, Status::UNREACHABLE);
                self.end(Ending::Failed(failure));
            }
            (Err(failure), false) => {
                self.channel.answer_setting(&request, &[(name::SWITCH, Reason::Other)]);
                self.notice(format!(
                    "the transport stays as it is: {}; {}",
                    failure.cause(),
                    failure.remedy()
                ));
            }
        }
    }

    fn accept(&mut self, request: &Message) {
        let session = self.channel.session.clone().unwrap_or_default();
        self.channel.respond_with(request, Message::response(Status::OK).with("Session", session));
    }

    fn handle_play(&mut self, request: Message, now: Instant) {
        if self.starting.is_some() || self.state == State::Established(PlayState::Playing) {
            return self.accept(&request);
        }
        self.starting = Some(request);
        self.state_deadline = Some(now + self.config.timeouts.next_request);
        self.channel.emit(Action::Play);
    }

    /// The media that [`Action::Play`] asked for has started, so PLAY can be answered.
    pub fn playing(&mut self, now: Instant) {
        let Some(request) = self.starting.take() else { return };
        self.accept(&request);
        let is_first = self.state == State::AwaitingPlay;
        if is_first || matches!(self.state, State::Established(_)) {
            self.enter(State::Established(PlayState::Playing), None);
        }
        if is_first {
            self.channel.last_refusal = None;
            if self.offer().is_some_and(|offer| offer.manages_latency) {
                self.set_parameters(
                    Exchange::Latency,
                    &Parameters::single(name::LATENCY, Latency::Low),
                    now,
                );
            }
            self.propose_change(now);
        }
        self.carry_on(now);
    }

    fn handle_stop(&mut self, request: &Message, state: PlayState) {
        if let Some(overtaken) = self.starting.take() {
            self.accept(&overtaken);
        }
        self.accept(request);
        self.stop_media(state);
    }

    fn handle_teardown(&mut self, request: &Message) {
        self.channel
            .respond_with(request, Message::response(Status::OK).with("Connection", "close"));
        let parameters = request.parameters();
        let reason = parameters.present(name::TEARDOWN_REASON);
        let withholds_audio =
            self.negotiation.as_ref().is_some_and(|negotiation| negotiation.withholds_audio());
        let refusal = |cause: String, remedy: &str| {
            Ending::Failed(Failure::new(FailureKind::Refused, self.step(), cause, remedy))
        };
        let plainer = "try a plainer format, such as --max-mode 720p30 --audio-codec lpcm";
        let ending = match (reason, reason.and_then(TeardownCode::parse)) {
            (Some(reason), Some(code)) if code.is_error() => {
                let remedy = match code {
                    TeardownCode::TIMED_OUT => {
                        "check the link, and that no firewall blocks UDP to the sink"
                    }
                    TeardownCode::LOCAL_FAULT => "mend that at the sink",
                    _ => plainer,
                };
                refusal(format!("the sink ended the session, saying {}", quoted(reason)), remedy)
            }
            (Some(_), _) => Ending::ByPeer,
            _ if matches!(self.state, State::Established(_) | State::TearingDown(_)) => {
                Ending::ByPeer
            }
            _ => refusal(
                "the sink sent TEARDOWN before play began, and gave no reason".into(),
                if withholds_audio { SILENCE_ADVICE } else { plainer },
            ),
        };
        if withholds_audio && reason.is_none() && matches!(self.state, State::Established(_)) {
            self.notice(format!("if the sink left by itself: {SILENCE_ADVICE}"));
        }
        self.end(ending);
    }

    /// Classified by the body alone, never by the URI. Unknown names are accepted.
    fn handle_setting(&mut self, request: Message, has_session: bool, now: Instant) {
        let parameters = request.parameters();
        let needs_session = [name::STANDBY, name::ROUTE, name::SWITCH]
            .iter()
            .any(|name| parameters.get(name).is_some());
        if needs_session && !has_session {
            return self.channel.respond(&request, Status::WRONG_STATE);
        }
        if parameters.get(name::STANDBY).is_some() {
            return self.handle_stop(&request, PlayState::Standby);
        }
        if let Some(value) = parameters.get(name::SWITCH) {
            return self.handle_switch(request, value);
        }
        let mut refused = Vec::new();
        match parameters.get(name::ROUTE).map(Route::parse) {
            Some(Some(Route::Secondary)) if !self.has_secondary => {
                refused.push((name::ROUTE, Reason::NotAdvertised))
            }
            Some(Some(route)) => self.channel.emit(Action::Route(route)),
            Some(None) => refused.push((name::ROUTE, Reason::Syntax)),
            None => {}
        }
        if let Some(value) = parameters.get(name::CONNECTOR) {
            match Connector::parse(value) {
                None if !params::is_none(value) => refused.push((name::CONNECTOR, Reason::Syntax)),
                connector => self.channel.emit(Action::Connector(connector)),
            }
        }
        let (before, port) = (self.input, self.input.agreed.port);
        let devices = parameters
            .get(name::UIBC_CAPABILITY)
            .map(|value| Capability { port, ..Capability::parse(value) });
        self.input.take_setting(&parameters);
        if port.is_none() || self.forbids_input && !self.input.is_off {
            self.input = before;
            refused.extend(
                [name::UIBC_CAPABILITY, name::UIBC_SETTING]
                    .into_iter()
                    .filter(|name| parameters.get(name).is_some())
                    .map(|name| (name, Reason::NotAdvertised)),
            );
        }
        self.channel.answer_setting(&request, &refused);
        self.tell_vendor(&parameters);
        // The sink may not know the port yet, so its new devices are confirmed with it.
        if let Some(devices) = devices.filter(|devices| port.is_some() && *devices != before.agreed)
        {
            self.input.agreed = devices;
            self.set_parameters(
                Exchange::InputCapability,
                &Parameters::single(name::UIBC_CAPABILITY, devices),
                now,
            );
        }
        if self.input != before {
            self.tell_input();
        }
        if parameters.get(name::IDR_REQUEST).is_some() && has_session {
            self.channel.emit(Action::KeyFrame);
        }
    }

    fn handle_switch(&mut self, request: Message, value: &str) {
        let reason = match self.destination(value) {
            _ if !self.offer().is_some_and(|offer| offer.switches_transport) => {
                Reason::NotAdvertised
            }
            _ if self.opening.is_some() => Reason::Other,
            None => Reason::Syntax,
            Some(destination) => {
                self.opening = Some((request, destination));
                return self.channel.emit(Action::SwitchTransport(destination));
            }
        };
        self.channel.answer_setting(&request, &[(name::SWITCH, reason)]);
    }
}
