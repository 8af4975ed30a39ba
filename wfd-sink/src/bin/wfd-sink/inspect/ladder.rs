//! The RTSP requests and their responses, as M1 to M16.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use wfd_protocol::params::{Parameters, name};
use wfd_protocol::rtsp::{Fault, Message, StartLine};
use wfd_protocol::text::{printable, truncated};

use super::Passage;

/// The first and the last so many requests are kept.
const KEPT: usize = 500;
/// How many requests back a response is looked for.
const OPEN: usize = 64;

pub struct Response {
    pub after: Duration,
    pub status: u16,
    pub text: String,
}

pub struct Rung {
    pub passage: Passage,
    pub number: Option<u8>,
    pub is_from_source: bool,
    pub text: String,
    pub response: Option<Response>,
    sequence: Option<u64>,
}

impl Rung {
    pub fn name(&self) -> String {
        self.number.map_or("-".into(), |number| format!("M{number}"))
    }

    pub fn sender(&self) -> &'static str {
        if self.is_from_source { "source" } else { "sink" }
    }
}

#[derive(Default)]
pub struct Ladder {
    pub rungs: VecDeque<Rung>,
    pub left_out: u64,
    /// The source's and the sink's end of the last session, and what was said in it.
    pub ends: Option<(SocketAddr, SocketAddr)>,
    pub offer: Parameters,
    pub choice: Parameters,
    pub teardown_reason: Option<String>,
    /// When it was closed, and whether by the source.
    pub closed: Option<(Duration, bool)>,
    pub fault: Option<(bool, String)>,
}

fn short(text: &str) -> String {
    printable(truncated(&text.split_whitespace().collect::<Vec<_>>().join(" "), 200))
}

/// The message's number, and whether the source sends it, where only one end does.
fn classify(method: &str, body: &Parameters) -> (Option<u8>, Option<bool>) {
    let has = |name| body.get(name).is_some();
    let is_format = [
        name::VIDEO,
        name::VIDEO_R2,
        name::VIDEO_WFDX,
        name::AUDIO,
        name::AUDIO_R2,
        name::PRESENTATION_URL,
    ]
    .into_iter()
    .any(has);
    let (number, is_from_source) = match method {
        "GET_PARAMETER" => (if body.is_empty() { 16 } else { 3 }, Some(true)),
        "SETUP" => (6, Some(false)),
        "PLAY" => (7, Some(false)),
        "TEARDOWN" => (8, Some(false)),
        "PAUSE" => (9, Some(false)),
        _ if has(name::TRIGGER) => (5, Some(true)),
        _ if is_format => (4, Some(true)),
        _ if has(name::ROUTE) => (10, Some(false)),
        _ if has(name::CONNECTOR) => (11, Some(false)),
        _ if has(name::STANDBY) => (12, None),
        _ if has(name::IDR_REQUEST) => (13, Some(false)),
        _ if has(name::UIBC_CAPABILITY) => (14, None),
        _ if has(name::UIBC_SETTING) => (15, None),
        _ => return (None, None),
    };
    (Some(number), is_from_source)
}

impl Ladder {
    /// Whether the source sent this, if it belongs to the last session.
    fn is_from_source(&self, passage: Passage) -> Option<bool> {
        self.ends
            .filter(|ends| [(passage.from, passage.to), (passage.to, passage.from)].contains(ends))
            .map(|(source, _)| source == passage.from)
    }

    fn take_request(&mut self, passage: Passage, method: &str, uri: &str, message: &Message) {
        let (body, known) = (message.parameters(), self.is_from_source(passage));
        // A camera speaks RTSP too.
        let is_ours = [uri, message.header("Require").unwrap_or_default(), &message.body]
            .iter()
            .any(|text| text.contains("wfd"));
        if known.is_none() && !is_ours {
            return;
        }
        let (number, sender) = classify(method, &body);
        let earlier = self.rungs.iter().rev().find(|rung| {
            [(passage.from, passage.to), (passage.to, passage.from)]
                .contains(&(rung.passage.from, rung.passage.to))
        });
        let earlier =
            earlier.map(|rung| rung.is_from_source == (rung.passage.from == passage.from));
        // The source speaks first.
        let is_from_source = earlier.or(sender).unwrap_or(true);
        if earlier.is_none() {
            let ends = if is_from_source {
                (passage.from, passage.to)
            } else {
                (passage.to, passage.from)
            };
            *self = Self {
                rungs: std::mem::take(&mut self.rungs),
                left_out: self.left_out,
                ends: Some(ends),
                ..Self::default()
            };
        }
        let number =
            if method == "OPTIONS" { Some(if is_from_source { 1 } else { 2 }) } else { number };
        if number == Some(4) {
            // A change of format names only what changes.
            let kept = self.choice.iter().filter(|(name, _)| {
                name.contains("audio") && body.iter().all(|(new, _)| !new.contains("audio"))
            });
            let mut choice = body.clone();
            kept.take(2).for_each(|(name, value)| choice.add(name, value));
            self.choice = choice;
        }
        self.teardown_reason =
            body.present(name::TEARDOWN_REASON).map(short).or(self.teardown_reason.take());
        let detail = match number {
            Some(3) => "capabilities",
            Some(4) => "formats",
            Some(16) => "keep-alive",
            _ => &message.body,
        };
        if self.rungs.len() == 2 * KEPT {
            self.rungs.remove(KEPT);
            self.left_out += 1;
        }
        self.rungs.push_back(Rung {
            passage,
            number,
            is_from_source,
            text: short(&format!("{method} {detail}")),
            response: None,
            sequence: message.cseq(),
        });
    }

    pub fn take(&mut self, passage: Passage, message: &Message) {
        let (status, phrase) = match &message.start {
            StartLine::Request { method, uri, .. } => {
                return self.take_request(passage, method, uri, message);
            }
            StartLine::Response { status, phrase } => (status.0, phrase),
        };
        let is_open = |rung: &Rung| {
            rung.response.is_none()
                && (rung.passage.to, rung.passage.from) == (passage.from, passage.to)
        };
        let open =
            || self.rungs.iter().enumerate().rev().take(OPEN).filter(|(_, rung)| is_open(rung));
        // Some devices get the CSeq wrong.
        let Some((at, _)) =
            open().find(|(_, rung)| rung.sequence == message.cseq()).or_else(|| open().next())
        else {
            return;
        };
        let rung = &mut self.rungs[at];
        let text =
            short(&format!("{status} {phrase} {}", if status == 200 { "" } else { &message.body }));
        rung.response =
            Some(Response { after: passage.at.saturating_sub(rung.passage.at), status, text });
        if rung.number == Some(3) && self.offer.present(name::RTP_PORTS).is_none() {
            self.offer = message.parameters();
        }
    }

    pub fn take_fault(&mut self, passage: Passage, fault: &Fault) {
        self.fault = self.fault.take().or(self
            .is_from_source(passage)
            .map(|is_from_source| (is_from_source, fault.to_string())));
    }

    pub fn take_close(&mut self, passage: Passage) {
        self.closed = self
            .closed
            .or(self.is_from_source(passage).map(|is_from_source| (passage.at, is_from_source)));
    }

    /// The requests of the last session.
    pub fn last_session(&self) -> impl DoubleEndedIterator<Item = &Rung> + Clone {
        self.rungs.iter().filter(|rung| self.is_from_source(rung.passage).is_some())
    }
}
