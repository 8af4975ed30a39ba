//! What a source's state machine is given, and what it asks for.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::{Offer, Preferences};
use crate::format::{Bitrate, Formats, Transport, VideoFormat};
use crate::params::{Connector, Parameter, Route};
use crate::rtsp::{Message, Ports};
use crate::session::{Ending, PlayState, Timeouts};
use crate::time::MediaClock;
use crate::uibc::Capability;

/// A source's settings for one session.
#[derive(Debug, Clone)]
pub struct Config {
    /// This end's address on the RTSP connection.
    pub local: IpAddr,
    /// Any random number, from which the session's id is made.
    pub seed: u32,
    /// The clock of the session's media.
    pub clock: MediaClock,
    /// What the user asked for.
    pub preferences: Preferences,
    /// The `Server` header, by which some sinks choose their buffering.
    pub server: Option<String>,
    /// Whether M3 asks about HDCP. One adapter insists on it; one television then stalls.
    pub asks_about_hdcp: bool,
    /// Whether there is an HDCP provider.
    pub has_hdcp: bool,
    /// Whether M3 asks about input.
    pub asks_about_input: bool,
    /// The vendor's parameters, with this end's first values.
    pub vendor: Vec<Parameter>,
    /// How long to wait.
    pub timeouts: Timeouts,
}

impl Config {
    /// The default settings.
    pub fn new(local: IpAddr, seed: u32, clock: MediaClock) -> Self {
        Self {
            local,
            seed,
            clock,
            preferences: Preferences::default(),
            server: None,
            asks_about_hdcp: true,
            has_hdcp: false,
            asks_about_input: false,
            vendor: Vec::new(),
            timeouts: Timeouts::default(),
        }
    }
}

/// Where a sink wants its media. The address is always that of the RTSP peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Destination {
    /// How RTP travels.
    pub transport: Transport,
    /// The sink's ports, or the channels when interleaved.
    pub ports: Ports,
}

/// What the two ends agreed on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Agreement {
    /// The formats.
    pub formats: Formats,
    /// The ceiling on the video bitrate.
    pub bitrate: Bitrate,
    /// Where the media goes.
    pub destination: Destination,
    /// Whether the RTP marker is to be set at the end of each video frame.
    pub marks_frame_ends: bool,
    /// Whether the sink is one of ours, and reports its arrivals.
    pub has_feedback: bool,
    /// The longest time between key frames.
    pub key_frame_period: Duration,
    /// Whether the sink asks for key frames when it needs them.
    pub requests_key_frames: bool,
}

/// What a [`Session`](super::Session) wants done, or has to tell.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Send this to the sink.
    Send(Message),
    /// The sink has said what it can do. Answer with [`Session::proceed`](super::Session::proceed) or [`Session::fail`](super::Session::fail).
    Offered(Box<Offer>),
    /// Authenticate with HDCP at this port of the sink, then call [`Session::authenticated`](super::Session::authenticated).
    Authenticate(u16),
    /// Build the pipeline and open the transport, then call [`Session::transport_opened`](super::Session::transport_opened).
    Setup(Agreement),
    /// Start or resume the media with a key frame, then call [`Session::playing`](super::Session::playing).
    Play,
    /// Stop the media.
    Pause,
    /// The session is now in this state.
    State(PlayState),
    /// Send a key frame.
    KeyFrame,
    /// Change the video to this format and bitrate, from the frame captured at this instant.
    ChangeVideo(VideoFormat, Bitrate, Instant),
    /// Move RTP here, then call [`Session::transport_opened`](super::Session::transport_opened).
    SwitchTransport(Destination),
    /// Move the sound to this one of two coupled sinks.
    Route(Route),
    /// The sink's display is now on this connector, or on none.
    Connector(Option<Connector>),
    /// This input is agreed on, and is on or off.
    Input(Capability, bool),
    /// The sink's value of a vendor's parameter.
    Parameter(Parameter),
    /// Something that the user should know, though the session goes on.
    Notice(String),
    /// Close the connection once all is sent. No action follows.
    Ended(Ending),
}

impl From<Message> for Action {
    fn from(message: Message) -> Self {
        Self::Send(message)
    }
}
