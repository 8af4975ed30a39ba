//! What a sink's state machine is given, and what it asks for.

use super::Capabilities;
use crate::format::{Formats, Transport};
use crate::params::{Latency, Parameter};
use crate::rtsp::{Message, Ports};
use crate::session::{Ending, PlayState, Timeouts};
use crate::uibc::Capability;

/// A sink's settings for one session.
#[derive(Debug, Clone)]
pub struct Config {
    /// What the sink can do.
    pub capabilities: Capabilities,
    /// The transport to ask for.
    pub transport: Transport,
    /// The ports, already bound. The RTP port is also a listening TCP port.
    pub ports: Ports,
    /// The vendor's parameters, with this end's first values.
    pub vendor: Vec<Parameter>,
    /// How long to wait.
    pub timeouts: Timeouts,
}

/// What the response to SETUP settled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    /// The source's RTCP port, if it has one.
    pub rtcp_port: Option<u16>,
    /// The channels of any interleaved packets.
    pub channels: Ports,
    /// Whether the source uses the RTP marker for the end of a video frame.
    pub marks_frame_ends: bool,
    /// Whether the source is one of ours, and wants to hear of arrivals.
    pub has_feedback: bool,
}

/// What a [`Session`](super::Session) wants done, or has to tell.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Send this to the source.
    Send(Message),
    /// The source has chosen these formats. The stream itself has the last word.
    Formats(Formats),
    /// SETUP has succeeded, and media may come from now on.
    Setup(Setup),
    /// RTP now travels this way.
    Transport(Transport),
    /// The session is now in this state.
    State(PlayState),
    /// The source wants this latency mode.
    Latency(Latency),
    /// This input is agreed on, and is on or off.
    Input(Capability, bool),
    /// The source's value of a vendor's parameter.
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
