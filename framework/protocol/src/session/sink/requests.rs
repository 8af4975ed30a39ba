//! A source's requests: M1, M3, M4, M5, M12 and M16.

use std::time::Instant;

use super::{Action, Exchange, Session, State};
use crate::Step;
use crate::format::Formats;
use crate::params::{
    self, Dialect, Latency, Parameters, Reason, Route, RtpPorts, TeardownCode, name,
};
use crate::rtsp::{Message, Status};
use crate::session::{Ending, PlayState, WFD_TOKEN};
use crate::uibc::Capability;

impl Session {
    pub(super) fn handle_request(&mut self, request: &Message, now: Instant) {
        let parameters = request.parameters();
        match request.method() {
            Some("OPTIONS") => {
                self.channel.answer_options(request);
                if self.state == State::Awaiting(Step::Greeting) {
                    self.state = State::Awaiting(Step::Capabilities);
                    let options = Message::request("OPTIONS", "*").with("Require", WFD_TOKEN);
                    self.channel.request(
                        Exchange::Options,
                        options,
                        self.config.timeouts.response,
                        now,
                    );
                }
            }
            Some("GET_PARAMETER") => self.handle_questions(request, &parameters),
            Some("TEARDOWN") => {
                self.channel.respond(request, Status::OK);
                self.end(self.sources_ending());
            }
            _ => match parameters.get(name::TRIGGER) {
                Some(method) => self.handle_trigger(request, method, now),
                None => self.handle_setting(request, &parameters, now),
            },
        }
    }

    /// A source that leaves before play has failed, however politely.
    fn sources_ending(&self) -> Ending {
        match self.step() {
            Step::Streaming => Ending::ByPeer,
            step => Ending::Failed(self.channel.gave_up(step)),
        }
    }

    fn handle_questions(&mut self, request: &Message, questions: &Parameters) {
        let asks = |name| questions.get(name).is_some();
        self.source.teardown_reasons |= asks(name::DIAGNOSTICS);
        self.source.connector |= asks(name::CONNECTOR);
        self.source.standby |= asks(name::STANDBY_CAPABILITY);
        self.source.input |= asks(name::UIBC_CAPABILITY);
        self.source.feedback |= asks(name::FEEDBACK);
        self.source.transport_switch |= asks(name::SWITCH_CAPABILITY);
        self.source.microsoft |=
            [name::LATENCY, name::FORMAT_CHANGE, name::RTCP, name::DIAGNOSTICS]
                .into_iter()
                .any(asks);
        if matches!(self.state, State::Awaiting(Step::Greeting | Step::Capabilities))
            && !questions.is_empty()
        {
            self.state = State::Awaiting(Step::Format);
        }
        let answers = self.config.capabilities.answers(
            questions,
            self.config.transport,
            self.config.ports.rtp,
            &self.config.vendor,
        );
        self.channel.respond_with(request, Message::response(Status::OK).with_parameters(&answers));
    }

    fn handle_trigger(&mut self, request: &Message, method: &str, now: Instant) {
        let has_session = self.channel.session.is_some();
        let method = method.to_ascii_uppercase();
        let fits = match &*method {
            // What a 303 did not name stands, and a source may go on with that.
            "SETUP" => {
                self.state == State::Awaiting(Step::Trigger)
                    || (matches!(self.state, State::Awaiting(_))
                        && self.formats != Formats::default())
            }
            "PLAY" | "PAUSE" => has_session || self.state == State::SettingUp,
            "TEARDOWN" => true,
            _ => return self.channel.answer_setting(request, &[(name::TRIGGER, Reason::Syntax)]),
        };
        self.channel.respond(request, if fits { Status::OK } else { Status::WRONG_STATE });
        match &*method {
            _ if !fits => {}
            "SETUP" => {
                self.state = State::SettingUp;
                // A source that never answered M2 has shown that it does not mean to.
                self.channel.abandon_requests();
                let transport = self.transport_header(self.config.transport);
                let setup = Message::request("SETUP", &self.url).with("Transport", transport);
                self.channel.request(
                    Exchange::Setup,
                    setup,
                    self.config.timeouts.setup_response,
                    now,
                );
            }
            "TEARDOWN" => self.begin_teardown(
                self.sources_ending(),
                TeardownCode::BY_USER,
                "asked for by the source",
                now,
            ),
            method => self.wants_play = Some(method == "PLAY"),
        }
    }

    /// M4 and its like. Unknown names are accepted: Windows sets some that nobody offered.
    fn handle_setting(&mut self, request: &Message, parameters: &Parameters, now: Instant) {
        let before = self.formats;
        let mut refused = self.config.capabilities.judge(parameters, &mut self.formats);
        let latency = parameters.get(name::LATENCY).map(Latency::parse);
        let switch = parameters.get(name::SWITCH_TRIGGER).map(|value| value.parse().ok());
        let unreadable =
            [(name::LATENCY, latency == Some(None)), (name::SWITCH_TRIGGER, switch == Some(None))];
        refused.extend(
            unreadable.into_iter().filter(|(_, bad)| *bad).map(|(name, _)| (name, Reason::Syntax)),
        );
        self.channel.answer_setting(request, &refused);

        self.tell_vendor(parameters);
        if let Some(urls) = parameters.get(name::PRESENTATION_URL) {
            self.take_url(urls);
        }
        if matches!(self.state, State::Awaiting(_)) {
            // A source that knows only UDP says so here.
            let ports = parameters.get(name::RTP_PORTS).and_then(RtpPorts::parse);
            self.config.transport = ports.map_or(self.config.transport, |ports| ports.transport);
            let names = Dialect::ALL.map(Dialect::name).into_iter().chain([
                name::AUDIO,
                name::AUDIO_R2,
                name::PRESENTATION_URL,
            ]);
            if names.into_iter().any(|name| parameters.get(name).is_some()) && refused.is_empty() {
                self.state = State::Awaiting(Step::Trigger);
            }
        }
        if self.formats != before {
            self.channel.emit(Action::Formats(self.formats));
        }
        let wanted = parameters
            .get(name::UIBC_CAPABILITY)
            .map(|value| self.config.capabilities.input.and(&Capability::parse(value)));
        let before = self.input;
        self.change_input(|input| {
            input.agreed = wanted.unwrap_or(input.agreed);
            input.take_setting(parameters);
        });
        // Some sources listen only from when they say `enable`, so that is the time to try again.
        if self.input == before && before.is_on() && parameters.get(name::UIBC_SETTING).is_some() {
            self.tell_input();
        }
        if let Some(Some(latency)) = latency {
            self.channel.emit(Action::Latency(latency));
        }
        if let Some(Some(transport)) = switch {
            self.switch_transport(transport, now);
        }
        if parameters.get(name::STANDBY).is_some() {
            self.enter(PlayState::Standby);
        }
    }

    /// The URL is echoed and never opened; its host may be a placeholder.
    fn take_url(&mut self, urls: &str) {
        let usable = |url: &&str| {
            !params::is_none(url) && url.len() <= 1024 && url.bytes().all(|b| b.is_ascii_graphic())
        };
        let mut urls = urls.split_whitespace().take(2).filter(usable);
        let url = match self.config.capabilities.role {
            Route::Primary => urls.next(),
            Route::Secondary => urls.last(),
        };
        if let Some(url) = url {
            self.url = url.to_owned();
        }
    }
}
