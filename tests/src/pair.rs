//! A source and a sink joined in memory, under a simulated clock.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use wfd_protocol::format::{AudioCodec, Size, Transport, VideoCodec};
use wfd_protocol::params::AUDIO_FORMATS;
use wfd_protocol::rtsp::{Decoder, Frame, Message, Ports};
use wfd_protocol::session::source::{Abilities, Agreement, EncoderSpeed, PictureShape, SoundShape};
use wfd_protocol::session::{Ending, PlayState, Timeouts, sink, source};
use wfd_protocol::time::MediaClock;

/// One end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The source.
    Source,
    /// The sink.
    Sink,
}

/// A message on its way, which a test may change to play another device.
#[derive(Debug, Clone)]
pub struct Wire {
    /// Who sent it.
    pub from: Side,
    /// Its lines up to `Content-Length`. Clear it to lose the message.
    pub head: String,
    /// Its body.
    pub body: String,
}

impl Wire {
    /// Whether the head or the body has this text.
    pub fn has(&self, text: &str) -> bool {
        self.head.contains(text) || self.body.contains(text)
    }

    /// Gives the header or parameter `name`, if it has a value, another; `None` takes its line out.
    pub fn set(&mut self, name: &str, value: Option<&str>) {
        for part in [&mut self.head, &mut self.body] {
            let change = |line: &str| match line.starts_with(&format!("{name}:")) {
                true => value.map(|value| format!("{name}: {value}\r\n")),
                false => Some(line.to_owned()),
            };
            *part = part.split_inclusive('\n').filter_map(change).collect();
        }
    }

    /// The bytes to send.
    pub fn encode(&self) -> String {
        match self.body.len() {
            _ if self.head.is_empty() => String::new(),
            0 => format!("{}\r\n", self.head),
            length => format!("{}Content-Length: {length}\r\n\r\n{}", self.head, self.body),
        }
    }
}

/// Both state machines, with a shell that does at once what each asks for.
pub struct Pair {
    /// The simulated time.
    pub now: Instant,
    /// The source.
    pub source: source::Session,
    /// The sink.
    pub sink: sink::Session,
    /// What the source has to send.
    pub abilities: Abilities,
    /// All that the source has asked for but to send.
    pub source_actions: Vec<source::Action>,
    /// All that the sink has asked for but to send.
    pub sink_actions: Vec<sink::Action>,
    /// Every message as it was sent, before any change, and when.
    pub transcript: Vec<(Duration, Wire)>,
    /// Whether the pipeline is still being built, so that PLAY has to wait.
    pub is_slow: bool,
    start: Instant,
    tamper: Box<dyn FnMut(&mut Wire)>,
    in_flight: VecDeque<(Side, Vec<u8>)>,
    inputs: [(Decoder, BytesMut); 2],
}

impl Default for Pair {
    fn default() -> Self {
        Self::new(|_, _| {})
    }
}

impl Pair {
    /// A 1080p screen with sound, and a sink that takes everything, as `configure` leaves them.
    pub fn new(configure: impl FnOnce(&mut source::Config, &mut sink::Config)) -> Self {
        let now = Instant::now();
        let mut source = source::Config::new(
            [10, 0, 0, 1].into(),
            7,
            MediaClock::new(now, Duration::from_millis(100)),
        );
        let codecs = [VideoCodec::H264, VideoCodec::H265];
        let mut sink = sink::Config {
            capabilities: sink::Capabilities {
                video_codecs: codecs.into(),
                audio: AUDIO_FORMATS.into(),
                ..Default::default()
            },
            transport: Transport::Udp,
            ports: Ports { rtp: 19000, rtcp: Some(19001) },
            vendor: Vec::new(),
            timeouts: Timeouts::default(),
        };
        configure(&mut source, &mut sink);
        Self {
            now,
            source: source::Session::new(source, now),
            sink: sink::Session::new(sink, now),
            abilities: Abilities {
                picture: Some(PictureShape { size: Some(Size::new(1920, 1080)), frame_rate: None }),
                sound: Some(SoundShape::default()),
                encoders: codecs
                    .map(|codec| EncoderSpeed { codec, pixel_rate: 1 << 30, parallel_slices: 1 })
                    .into(),
                prefers_h265: false,
                input_port: None,
                audio_codecs: AudioCodec::ALL.into(),
            },
            source_actions: Vec::new(),
            sink_actions: Vec::new(),
            transcript: Vec::new(),
            is_slow: false,
            start: now,
            tamper: Box::new(|_| {}),
            in_flight: VecDeque::new(),
            inputs: Default::default(),
        }
    }

    /// Passes every message from now on through `tamper`.
    pub fn tamper(&mut self, tamper: impl FnMut(&mut Wire) + 'static) -> &mut Self {
        self.tamper = Box::new(tamper);
        self
    }

    /// Sends bytes as if from one side.
    pub fn inject(&mut self, from: Side, bytes: impl Into<Vec<u8>>) -> &mut Self {
        self.in_flight.push_back((from, bytes.into()));
        self
    }

    fn send(&mut self, from: Side, message: &Message) {
        let text = String::from_utf8_lossy(&message.encode()).into_owned();
        let head = text.split_once("\r\n\r\n").expect("a head ends in a blank line").0;
        let mut wire = Wire { from, head: format!("{head}\r\n"), body: String::new() };
        wire.set("Content-Length", None);
        wire.body.clone_from(&message.body);
        self.transcript.push((self.now - self.start, wire.clone()));
        (self.tamper)(&mut wire);
        self.inject(from, wire.encode());
    }

    fn act(&mut self) {
        while let Some(action) = self.source.poll_action() {
            assert!(self.source_ending().is_none(), "{action:?} after the end");
            match &action {
                source::Action::Send(message) => {
                    self.send(Side::Source, message);
                    continue;
                }
                source::Action::Offered(_) => self.source.proceed(self.abilities.clone(), self.now),
                source::Action::Setup(_) | source::Action::SwitchTransport(_) => {
                    self.source
                        .transport_opened(Ok(Ports { rtp: 5000, rtcp: Some(5001) }), self.now);
                }
                source::Action::Play if !self.is_slow => self.source.playing(self.now),
                _ => {}
            }
            self.source_actions.push(action);
        }
        while let Some(action) = self.sink.poll_action() {
            assert!(self.sink_ending().is_none(), "{action:?} after the end");
            match action {
                sink::Action::Send(message) => self.send(Side::Sink, &message),
                action => self.sink_actions.push(action),
            }
        }
    }

    /// Delivers one message. Returns false if there was none.
    pub fn step(&mut self) -> bool {
        self.act();
        let Some((from, bytes)) = self.in_flight.pop_front() else { return false };
        let (decoder, input) = &mut self.inputs[from as usize];
        input.extend_from_slice(&bytes);
        while let Some(frame) = decoder.decode(input) {
            match (from, frame) {
                (Side::Sink, Frame::Message(message)) => {
                    self.source.handle_message(message, self.now)
                }
                (Side::Sink, Frame::Refused(refusal)) => {
                    self.source.handle_refusal(refusal, self.now)
                }
                (Side::Source, Frame::Message(message)) => {
                    self.sink.handle_message(message, self.now)
                }
                (Side::Source, Frame::Refused(refusal)) => {
                    self.sink.handle_refusal(refusal, self.now)
                }
                (_, Frame::Interleaved { .. }) => {}
            }
        }
        true
    }

    /// Lets so many seconds pass, jumping from one deadline to the next.
    pub fn run(&mut self, seconds: f64) -> &mut Self {
        let end = self.now + Duration::from_secs_f64(seconds);
        for _ in 0..100_000 {
            if self.step() {
                continue;
            }
            let next = self.source.deadline().into_iter().chain(self.sink.deadline()).min();
            let Some(next) = next.filter(|next| *next <= end) else {
                self.now = end;
                return self;
            };
            self.now = self.now.max(next);
            self.source.handle_timeout(self.now);
            self.sink.handle_timeout(self.now);
        }
        panic!("the session never comes to rest");
    }

    /// How the source's session ended, if it has.
    pub fn source_ending(&self) -> Option<&Ending> {
        if let source::Action::Ended(ending) = self.source_actions.last()? {
            Some(ending)
        } else {
            None
        }
    }

    /// How the sink's session ended, if it has.
    pub fn sink_ending(&self) -> Option<&Ending> {
        if let sink::Action::Ended(ending) = self.sink_actions.last()? {
            Some(ending)
        } else {
            None
        }
    }

    /// The states of the source and of the sink; `None` before play and after the end.
    pub fn states(&self) -> [Option<PlayState>; 2] {
        let source = self.source_actions.iter().rev().find_map(|action| match action {
            source::Action::State(state) => Some(Some(*state)),
            source::Action::Ended(_) => Some(None),
            _ => None,
        });
        let sink = self.sink_actions.iter().rev().find_map(|action| match action {
            sink::Action::State(state) => Some(Some(*state)),
            sink::Action::Ended(_) => Some(None),
            _ => None,
        });
        [source.flatten(), sink.flatten()]
    }

    /// What the source has set up, if it has.
    pub fn agreement(&self) -> Option<Agreement> {
        self.source_actions.iter().find_map(|action| match action {
            source::Action::Setup(agreement) => Some(*agreement),
            _ => None,
        })
    }

    /// The messages from one side that have this text.
    pub fn sent(&self, from: Side, text: &str) -> Vec<&Wire> {
        self.transcript
            .iter()
            .map(|(_, wire)| wire)
            .filter(|wire| wire.from == from && wire.has(text))
            .collect()
    }
}
