//! Cutting a byte stream into messages and interleaved packets.

use bytes::{Buf, Bytes, BytesMut};

use super::{Message, StartLine, Status};
use crate::text::quoted;

/// The longest start line or header line, in bytes.
pub const MAX_LINE: usize = 8 * 1024;
/// The most header lines in a message.
pub const MAX_HEADERS: usize = 64;
/// The largest body, in bytes. The largest real ones hold an EDID and a logo.
pub const MAX_BODY: usize = 256 * 1024;

/// One thing read from an RTSP connection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Frame {
    /// A whole request or response.
    Message(Message),
    /// An RTP or RTCP packet between messages.
    Interleaved {
        /// The channel that SETUP gave it.
        channel: u8,
        /// The packet.
        packet: Bytes,
    },
    /// Input that is being skipped, up to the next message.
    Refused(Refusal),
}

/// What was wrong with the input.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Past [`MAX_LINE`].
    #[error("a line longer than the limit of {MAX_LINE} bytes")]
    LongLine,
    /// Past [`MAX_HEADERS`].
    #[error("more headers than the limit of {MAX_HEADERS}")]
    ManyHeaders,
    /// Past [`MAX_BODY`].
    #[error("a Content-Length of {0}, over the limit of {MAX_BODY} bytes")]
    LargeBody(u64),
    /// A `Content-Length` that is not a number, or two that disagree.
    #[error("an invalid Content-Length, {0}")]
    BadLength(String),
    /// A line that starts neither a request nor a response.
    #[error("{0}, which is not RTSP")]
    NotRtsp(String),
}

/// A message that was refused while it was being read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    /// What was wrong.
    pub fault: Fault,
    /// The error response to send, unless the message was itself a response.
    pub response: Option<Message>,
}

struct Head {
    message: Message,
    lines: usize,
    length: Option<u64>,
}

#[derive(Default)]
enum State {
    #[default]
    Between,
    Head(Head),
    Body(Message, usize),
    /// Dropping input until a line starts a message, or a refused body's stated length is used up.
    Skipping {
        mid_line: bool,
        left: u64,
    },
}

/// An incremental reader that holds a bounded amount, whatever it is fed.
#[derive(Default)]
pub struct Decoder {
    state: State,
    /// Bytes already known to hold no line end, so that dribbled input is not scanned again.
    scanned: usize,
}

enum Line {
    Whole(BytesMut),
    Partial,
    TooLong,
}

fn start_line(line: &str) -> Option<StartLine> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let is_version =
        |word: &str| word.get(..5).is_some_and(|name| name.eq_ignore_ascii_case("RTSP/"));
    let is_method =
        |word: &str| word.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
    match words[..] {
        [version, code, ref phrase @ ..] if is_version(version) => Some(StartLine::Response {
            status: Status(code.parse().ok()?),
            phrase: phrase.join(" "),
        }),
        [method, uri, version] if is_method(method) && is_version(version) => {
            Some(StartLine::Request {
                method: method.to_ascii_uppercase(),
                uri: uri.to_owned(),
                version: version.to_ascii_uppercase(),
            })
        }
        _ => None,
    }
}

impl Head {
    fn new(start: StartLine) -> Self {
        Self { message: Message::new(start), lines: 0, length: None }
    }

    fn add(&mut self, line: &str) -> Result<(), Fault> {
        self.lines += 1;
        if self.lines > MAX_HEADERS {
            return Err(Fault::ManyHeaders);
        }
        let Some((name, value)) = line.split_once(':') else { return Ok(()) };
        let (name, value) = (name.trim(), value.trim());
        if name.eq_ignore_ascii_case("Content-Length") {
            let digits = !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit());
            let length = value.parse().unwrap_or(u64::MAX);
            if !digits || self.length.replace(length).is_some_and(|earlier| earlier != length) {
                return Err(Fault::BadLength(quoted(value)));
            }
        } else if !name.eq_ignore_ascii_case("Content-Type") {
            self.message.headers.push((name.to_owned(), value.to_owned()));
        }
        Ok(())
    }
}

impl Decoder {
    /// Takes the next frame off the front of `input`, or returns `None` until more has arrived.
    pub fn decode(&mut self, input: &mut BytesMut) -> Option<Frame> {
        while !input.is_empty() {
            let (before, was_skipping) =
                (input.len(), matches!(self.state, State::Skipping { .. }));
            let (state, frame) = match std::mem::take(&mut self.state) {
                State::Between if input[0] == b'$' => return interleaved(input),
                State::Between => self.start(input),
                State::Head(head) => self.header(head, input),
                State::Body(mut message, length) if before >= length => {
                    message.body = String::from_utf8_lossy(&input.split_to(length)).into_owned();
                    (State::Between, Some(Frame::Message(message)))
                }
                waiting @ State::Body(..) => (waiting, None),
                State::Skipping { mid_line, left } => (self.skip(mid_line, left, input), None),
            };
            self.state = state;
            let has_resumed = was_skipping && matches!(self.state, State::Between);
            if frame.is_some() || (input.len() == before && !has_resumed) {
                return frame;
            }
        }
        None
    }

    /// A line that is too long is dropped as far as the limit.
    fn line(&mut self, input: &mut BytesMut, available: usize) -> Line {
        let window = available.min(MAX_LINE);
        let from = std::mem::take(&mut self.scanned).min(window);
        match input[from..window].iter().position(|byte| *byte == b'\n') {
            Some(end) => Line::Whole(input.split_to(from + end + 1)),
            None if window == MAX_LINE => {
                input.advance(window);
                Line::TooLong
            }
            None => {
                self.scanned = window;
                Line::Partial
            }
        }
    }

    fn start(&mut self, input: &mut BytesMut) -> (State, Option<Frame>) {
        if input[0].is_ascii_whitespace() || input[0] == 0 {
            input.advance(1);
            return (State::Between, None);
        }
        match self.line(input, input.len()) {
            Line::Partial => (State::Between, None),
            Line::TooLong => refuse(Fault::LongLine, None),
            Line::Whole(line) => {
                let line = String::from_utf8_lossy(&line);
                match start_line(&line) {
                    Some(start) => (State::Head(Head::new(start)), None),
                    None => refuse(Fault::NotRtsp(quoted(&line)), None),
                }
            }
        }
    }

    fn header(&mut self, mut head: Head, input: &mut BytesMut) -> (State, Option<Frame>) {
        let line = match self.line(input, input.len()) {
            Line::Partial => return (State::Head(head), None),
            Line::TooLong => return refuse(Fault::LongLine, Some(&head.message)),
            Line::Whole(line) => line,
        };
        if !line.trim_ascii().is_empty() {
            return match head.add(&String::from_utf8_lossy(&line)) {
                Ok(()) => (State::Head(head), None),
                Err(fault) => refuse(fault, Some(&head.message)),
            };
        }
        match head.length.unwrap_or(0) {
            0 => (State::Between, Some(Frame::Message(head.message))),
            length if length > MAX_BODY as u64 => {
                refuse(Fault::LargeBody(length), Some(&head.message))
            }
            length => (State::Body(head.message, length as usize), None),
        }
    }

    fn skip(&mut self, mid_line: bool, left: u64, input: &mut BytesMut) -> State {
        // An interleaved RTP or RTCP packet is as good a place to go on from as a start line.
        match input[..] {
            _ if mid_line => {}
            [b'$', _, _, _, 0x80..=0xbf, ..] => {
                self.scanned = 0;
                return State::Between;
            }
            [b'$', ..] if input.len() < 5 && left >= 5 => {
                return State::Skipping { mid_line, left };
            }
            _ => {}
        }
        let before = input.len();
        let available = before.min(usize::try_from(left).unwrap_or(usize::MAX));
        let mid_line = match self.line(input, available) {
            Line::Whole(line) => match start_line(&String::from_utf8_lossy(&line)) {
                Some(start) if !mid_line => return State::Head(Head::new(start)),
                _ => false,
            },
            Line::TooLong => true,
            Line::Partial if available as u64 == left => {
                self.scanned = 0;
                input.advance(available);
                true
            }
            Line::Partial => mid_line,
        };
        match left - (before - input.len()) as u64 {
            0 => State::Between,
            left => State::Skipping { mid_line, left },
        }
    }
}

fn interleaved(input: &mut BytesMut) -> Option<Frame> {
    let &[_, channel, high, low] = input.first_chunk()?;
    let end = 4 + usize::from(u16::from_be_bytes([high, low]));
    (input.len() >= end)
        .then(|| Frame::Interleaved { channel, packet: input.split_to(end).freeze().slice(4..) })
}

fn refuse(fault: Fault, message: Option<&Message>) -> (State, Option<Frame>) {
    let (status, left) = match fault {
        Fault::LargeBody(length) => (Status::TOO_LARGE, length),
        _ => (Status::BAD_REQUEST, u64::MAX),
    };
    let response = message.is_none_or(|message| message.method().is_some()).then(|| match message
        .and_then(Message::cseq)
    {
        Some(cseq) => Message::response(status).with("CSeq", cseq),
        None => Message::response(status),
    });
    let state = State::Skipping { mid_line: fault == Fault::LongLine, left };
    (state, Some(Frame::Refused(Refusal { fault, response })))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEXT: &str = "OPTIONS * RTSP/1.0\r\nCSeq: 9\r\n\r\n";

    fn decode_in_pieces(bytes: &[u8], mut piece: impl FnMut() -> usize) -> Vec<Frame> {
        let (mut decoder, mut input, mut frames) =
            (Decoder::default(), BytesMut::new(), Vec::new());
        let mut rest = bytes;
        while !rest.is_empty() {
            input.extend_from_slice(rest.split_off(..piece().min(rest.len())).unwrap());
            frames.extend(std::iter::from_fn(|| decoder.decode(&mut input)));
            assert!(input.len() < MAX_BODY, "the decoder lets input pile up");
        }
        frames
    }

    fn decode(text: &str) -> Vec<Frame> {
        decode_in_pieces(text.as_bytes(), || 1000)
    }

    fn message(text: &str) -> Message {
        match &decode(text)[..] {
            [Frame::Message(message)] => message.clone(),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn loose_forms_are_accepted() {
        let reply = message(
            "\r\n\r\nRTSP/1.0 200\ncseq:0\nsession: 0A; timeout=30\nodd line\ncontent-length:4\n\na: b",
        );
        assert_eq!((reply.status(), reply.cseq()), (Some(Status::OK), Some(0)));
        assert_eq!((reply.session(), &*reply.body), (Some("0A"), "a: b"));
        assert_eq!(message("RTSP/1.0 303 OK\r\n\r\n").status(), Some(Status::SEE_OTHER));
        assert_eq!(message("options  *  rtsp/1.0\r\n\r\n").method(), Some("OPTIONS"));
    }

    #[test]
    fn what_is_written_is_read_back_however_it_is_cut() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut bytes, mut sent) = (Vec::new(), Vec::new());
            for cseq in 0..10 {
                if random.bool() {
                    let packet: Vec<u8> = (0..random.u8(..)).map(|_| random.u8(..)).collect();
                    bytes.extend([b'$', 1, 0, packet.len() as u8].iter().chain(&packet));
                    sent.push(Frame::Interleaved { channel: 1, packet: packet.into() });
                }
                let mut message = Message::request("SET_PARAMETER", "*").with("CSeq", cseq);
                message.body = (0..random.u8(..40)).map(|_| random.char('\n'..'é')).collect();
                bytes.extend(message.encode());
                sent.push(Frame::Message(message));
            }
            assert_eq!(decode_in_pieces(&bytes, || random.usize(1..60)), sent, "seed {seed}");
        }
    }

    #[test]
    fn each_limit_is_refused_and_the_next_message_is_read() {
        let head = "SET_PARAMETER * RTSP/1.0\r\nCSeq: 4\r\n";
        let large = MAX_BODY + 1;
        let cases = [
            (format!("{head}X: {}\r\n\r\n", "a".repeat(1 << 20)), Fault::LongLine, 400),
            (format!("{head}{}\r\n", "X: y\r\n".repeat(5000)), Fault::ManyHeaders, 400),
            (
                format!("{head}Content-Length: {large}\r\n\r\n{}", "a".repeat(large)),
                Fault::LargeBody(large as u64),
                413,
            ),
            (
                format!("{head}Content-Length: {}\r\n\r\n", "9".repeat(30)),
                Fault::LargeBody(u64::MAX),
                413,
            ),
            (format!("{head}Content-Length: -1\r\n\r\n"), Fault::BadLength("\"-1\"".into()), 400),
            (
                format!("{head}Content-Length: 1\r\nContent-Length: 2\r\n\r\n"),
                Fault::BadLength("\"2\"".into()),
                400,
            ),
        ];
        for (text, fault, status) in cases {
            let response = Some(Message::response(Status(status)).with("CSeq", 4));
            let expected =
                [Frame::Refused(Refusal { fault, response }), Frame::Message(message(NEXT))];
            assert_eq!(decode(&(text + NEXT)), expected);
        }
    }

    #[test]
    fn the_largest_body_is_accepted() {
        let text = format!(
            "RTSP/1.0 200 OK\r\nContent-Length: {MAX_BODY}\r\n\r\n{}",
            "a".repeat(MAX_BODY)
        );
        assert_eq!(message(&text).body.len(), MAX_BODY);
    }

    #[test]
    fn another_protocol_is_named() {
        let [Frame::Refused(refusal)] = &decode("SSH-2.0-\x1bOpenSSH\r\n")[..] else { panic!() };
        assert_eq!(refusal.fault.to_string(), "\"SSH-2.0- OpenSSH\", which is not RTSP");
    }

    #[test]
    fn a_header_value_cannot_add_a_header() {
        let sent = Message::response(Status::OK).with("Server", "a\r\nSession: 1").encode();
        assert_eq!(message(std::str::from_utf8(&sent).unwrap()).session(), None);
    }
}
