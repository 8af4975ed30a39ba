//! What both ends do alike: numbering requests, matching responses, and refusing bad messages.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::WFD_TOKEN;
use crate::params::{Parameters, Reason};
use crate::rtsp::{Message, Refusal, StartLine, Status};
use crate::{Failure, FailureKind, Step};

/// The most messages that a peer may send in a second, for long.
pub const MESSAGES_PER_SECOND: u32 = 100;
/// The most messages that a peer may send at once.
pub const MESSAGE_BURST: u32 = 500;

/// Names a kind of request.
pub(super) trait Exchange: Copy + PartialEq {
    /// Whether a response counts whatever its `CSeq`, as for a keep-alive.
    fn takes_any_response(self) -> bool {
        false
    }
}

/// The peer is over the limit on messages a second.
pub(super) struct Flood;

pub(super) enum Received<E> {
    Request(Message),
    Response(E, Message),
    /// Already dealt with.
    Nothing,
}

struct Outstanding<E> {
    exchange: E,
    cseq: u64,
    patience: Duration,
    sent: Instant,
}

/// The facts that tell one end's channel from the other's.
pub(super) struct Identity {
    /// What the other end is called in messages.
    pub peer: &'static str,
    /// The methods listed in `Public`. OPTIONS and TEARDOWN are taken in any case.
    pub methods: &'static [&'static str],
    pub agent_header: &'static str,
    pub agent: String,
}

pub(super) struct Channel<E, Action> {
    identity: Identity,
    pub actions: VecDeque<Action>,
    pub session: Option<String>,
    /// What this end last refused, which is often why the peer then gives up.
    pub last_refusal: Option<String>,
    next_cseq: u64,
    outstanding: Option<Outstanding<E>>,
    /// At most one request of each kind, which bounds it.
    queued: VecDeque<(E, Message, Duration)>,
    /// When the peer will have paid off its messages at the steady rate.
    paid_until: Instant,
}

impl<E: Exchange, Action: From<Message>> Channel<E, Action> {
    pub fn new(identity: Identity, now: Instant) -> Self {
        Self {
            identity,
            actions: VecDeque::new(),
            session: None,
            last_refusal: None,
            next_cseq: 1,
            outstanding: None,
            queued: VecDeque::new(),
            paid_until: now,
        }
    }

    pub fn emit(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    /// Sends a request once those before it are answered. It replaces a waiting one of its kind.
    pub fn request(&mut self, exchange: E, request: Message, patience: Duration, now: Instant) {
        self.queued.retain(|(queued, ..)| *queued != exchange);
        self.queued.push_back((exchange, request, patience));
        self.send_next(now);
    }

    pub fn send_next(&mut self, now: Instant) {
        if self.outstanding.is_some() {
            return;
        }
        let Some((exchange, mut request, patience)) = self.queued.pop_front() else { return };
        let cseq = self.next_cseq;
        self.next_cseq += 1;
        self.outstanding = Some(Outstanding { exchange, cseq, patience, sent: now });
        request.headers.insert(0, ("CSeq".into(), cseq.to_string()));
        if let Some(session) = &self.session {
            request = request.with("Session", session);
        }
        self.send(request);
    }

    /// Forgets every request, so that a teardown does not wait behind one.
    pub fn abandon_requests(&mut self) {
        self.outstanding = None;
        self.queued.clear();
    }

    pub fn is_pending(&self, exchange: E) -> bool {
        self.outstanding.as_ref().is_some_and(|sent| sent.exchange == exchange)
            || self.queued.iter().any(|(queued, ..)| *queued == exchange)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.outstanding.as_ref().map(|request| request.sent + request.patience)
    }

    /// Gives up on the outstanding request if its time is over.
    pub fn take_overdue(&mut self, now: Instant) -> Option<(E, Duration)> {
        let overdue = self.outstanding.take_if(|request| request.sent + request.patience <= now)?;
        Some((overdue.exchange, overdue.patience))
    }

    fn send(&mut self, message: Message) {
        self.emit(message.with(self.identity.agent_header, &self.identity.agent).into());
    }

    pub fn respond_with(&mut self, request: &Message, mut response: Message) {
        if let Some(cseq) = request.cseq() {
            response.headers.insert(0, ("CSeq".into(), cseq.to_string()));
        }
        if response.status() != Some(Status::OK) {
            self.last_refusal = Some(format!("{} with {}", request.quoted(), response.quoted()));
        }
        self.send(response);
    }

    pub fn respond(&mut self, request: &Message, status: Status) {
        self.respond_with(request, Message::response(status));
    }

    pub fn answer_options(&mut self, request: &Message) {
        let public = format!("{WFD_TOKEN}, {}", self.identity.methods.join(", "));
        self.respond_with(request, Message::response(Status::OK).with("Public", public));
    }

    /// Answers SET_PARAMETER: 200, or 303 with a line for each refused parameter.
    pub fn answer_setting(&mut self, request: &Message, refused: &[(&str, Reason)]) {
        let mut body = Parameters::default();
        refused.iter().for_each(|(name, reason)| body.add(name, reason));
        let status = if refused.is_empty() { Status::OK } else { Status::SEE_OTHER };
        self.respond_with(request, Message::response(status).with_parameters(&body));
    }

    fn charge(&mut self, now: Instant) -> Result<(), Flood> {
        let cost = Duration::from_secs(1) / MESSAGES_PER_SECOND;
        self.paid_until = self.paid_until.max(now) + cost;
        if self.paid_until > now + cost * MESSAGE_BURST { Err(Flood) } else { Ok(()) }
    }

    pub fn receive(&mut self, message: Message, now: Instant) -> Result<Received<E>, Flood> {
        self.charge(now)?;
        let StartLine::Request { method, version, .. } = &message.start else {
            let answers = |request: &mut Outstanding<E>| {
                request.exchange.takes_any_response()
                    || message.cseq().is_none_or(|cseq| cseq == request.cseq)
            };
            let answered = self.outstanding.take_if(answers);
            return Ok(answered
                .map_or(Received::Nothing, |sent| Received::Response(sent.exchange, message)));
        };
        let required = message.header("Require").unwrap_or("").split(',');
        let mut required =
            required.map(|token| token.trim_matches([' ', '"'])).filter(|t| !t.is_empty());
        let other_session =
            self.session.as_deref().zip(message.session()).is_some_and(|(a, b)| a != b);
        let refusal = if message.cseq().is_none() {
            Message::response(Status::BAD_REQUEST)
        } else if version != "RTSP/1.0" {
            Message::response(Status::UNSUPPORTED_VERSION)
        } else if !["OPTIONS", "TEARDOWN"]
            .iter()
            .chain(self.identity.methods)
            .any(|known| known == method)
        {
            let allowed = format!("OPTIONS, {}", self.identity.methods.join(", "));
            Message::response(Status::METHOD_NOT_ALLOWED).with("Allow", allowed)
        } else if let Some(token) = required.find(|token| !token.eq_ignore_ascii_case(WFD_TOKEN)) {
            Message::response(Status::UNSUPPORTED_OPTION)
                .with("Unsupported", crate::text::truncated(token, 256))
        } else if other_session {
            Message::response(Status::SESSION_NOT_FOUND)
        } else {
            return Ok(Received::Request(message));
        };
        self.respond_with(&message, refusal);
        Ok(Received::Nothing)
    }

    /// Answers input that could not be read. An established session outlives it, and the result is
    /// a notice; before that, the peer has nothing to lose, and the result is a failure.
    pub fn refuse(
        &mut self,
        refusal: Refusal,
        step: Step,
        now: Instant,
    ) -> Result<String, Failure> {
        self.charge(now).map_err(|Flood| self.flooded(step))?;
        if let Some(response) = refusal.response {
            self.send(response);
        }
        let (peer, fault) = (self.identity.peer, refusal.fault);
        self.last_refusal = Some(fault.to_string());
        if self.session.is_some() {
            return Ok(format!("ignored {fault} from the {peer}"));
        }
        let remedy = format!("check that it is a Wi-Fi Display {peer}, and the port");
        Err(Failure::new(FailureKind::BadInput, step, format!("the {peer} sent {fault}"), remedy))
    }

    pub fn flooded(&self, step: Step) -> Failure {
        let peer = self.identity.peer;
        let cause = format!(
            "the {peer} sent more messages than the limit of {MESSAGES_PER_SECOND} a second"
        );
        Failure::new(FailureKind::BadInput, step, cause, format!("restart the {peer}"))
    }

    fn with_last_refusal(&self, cause: String) -> String {
        match &self.last_refusal {
            Some(refusal) => format!("{cause}, after this end refused {refusal}"),
            None => cause,
        }
    }

    /// The peer did not do `what` in time.
    pub fn silent(&self, step: Step, what: &str, patience: Duration) -> Failure {
        let peer = self.identity.peer;
        let cause =
            format!("the {peer} went silent: it did not {what} within {} s", patience.as_secs());
        let remedy = format!(
            "check that the {peer} is switched on, in range and mirroring, then connect again"
        );
        Failure::new(FailureKind::TimedOut, step, self.with_last_refusal(cause), remedy)
    }

    pub fn closed(&self, step: Step, error: Option<&std::io::Error>) -> Failure {
        let how = error.map_or("it closed the connection".to_owned(), ToString::to_string);
        let peer = self.identity.peer;
        let cause = format!("the {peer} went away without a teardown ({how})");
        let advice = match (step, peer) {
            (Step::Greeting, "source") => {
                "check that it admits this address (--allow) and is not serving another sink"
            }
            (Step::Capabilities | Step::Format, "source") => {
                "look at its messages: it may be busy, or find no format in common"
            }
            (Step::Format | Step::Trigger | Step::Setup, "sink") => {
                "try a plainer format, such as --max-mode 720p30"
            }
            _ => "check that it is still running and in range",
        };
        let remedy = format!("{advice}, then connect again");
        Failure::new(FailureKind::Disconnected, step, self.with_last_refusal(cause), remedy)
    }

    pub fn gave_up(&self, step: Step) -> Failure {
        let peer = self.identity.peer;
        let cause =
            self.with_last_refusal(format!("the {peer} tore the session down before play began"));
        Failure::new(
            FailureKind::Refused,
            step,
            cause,
            format!("look at the {peer}'s messages, or offer less with --max-mode"),
        )
    }

    pub fn refused(&self, step: Step, what: &str, response: &Message, remedy: &str) -> Failure {
        let cause =
            format!("the {} answered {what} with {}", self.identity.peer, response.quoted());
        Failure::new(FailureKind::Refused, step, cause, remedy)
    }
}
