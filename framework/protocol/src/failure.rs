//! Why something failed, in the form that users are told.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::printable;

/// The step at which a failure happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Step {
    /// Before there is a peer.
    Start,
    /// Looking for a display.
    Discovery,
    /// Forming a Wi-Fi Direct group, or calling a sink on the local network.
    Pairing,
    /// Getting an IP address in a Wi-Fi Direct group.
    Addressing,
    /// Opening the RTSP connection.
    Connect,
    /// M1 and M2.
    Greeting,
    /// M3.
    Capabilities,
    /// M4.
    Format,
    /// HDCP authentication.
    Protection,
    /// M5.
    Trigger,
    /// M6.
    Setup,
    /// M7.
    Play,
    /// While media flows or is paused.
    Streaming,
    /// M16.
    KeepAlive,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Start => "at start-up",
            Self::Discovery => "while looking for the display",
            Self::Pairing => "while pairing",
            Self::Addressing => "while getting an address",
            Self::Connect => "while connecting",
            Self::Greeting => "at the greeting (M1, M2)",
            Self::Capabilities => "at the capability exchange (M3)",
            Self::Format => "at the choice of format (M4)",
            Self::Protection => "at HDCP authentication",
            Self::Trigger => "at the trigger (M5)",
            Self::Setup => "at SETUP (M6)",
            Self::Play => "at PLAY (M7)",
            Self::Streaming => "while streaming",
            Self::KeepAlive => "at the keep-alive (M16)",
        })
    }
}

/// The class of a failure, for programs to act on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FailureKind {
    /// The settings contradict each other or ask for the impossible.
    Settings,
    /// A socket could not be opened, or the peer could not be reached.
    Network,
    /// The peer closed the connection without a teardown.
    Disconnected,
    /// The peer went silent.
    TimedOut,
    /// The peer refused a request, or ended the session with an error.
    Refused,
    /// The peer was not admitted, or came while another was being served.
    NotAdmitted,
    /// The peer sent something invalid or beyond a limit.
    BadInput,
    /// The two ends have no format in common.
    NoCommonFormat,
    /// HDCP failed, or the stream is protected and there is no provider.
    Protection,
    /// A screen, codec, sound device or file on this machine failed.
    Device,
    /// A fault in this software.
    Internal,
}

/// A failure: where it happened, its cause, and what to try. It prints as one line.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("failed {step}: {cause}; {remedy}")]
pub struct Failure {
    kind: FailureKind,
    step: Step,
    cause: String,
    remedy: String,
}

impl Failure {
    /// A failure. Control characters in the texts are blanked, since they may quote a peer.
    pub fn new(
        kind: FailureKind,
        step: Step,
        cause: impl fmt::Display,
        remedy: impl fmt::Display,
    ) -> Self {
        let (cause, remedy) = (printable(&cause.to_string()), printable(&remedy.to_string()));
        Self { kind, step, cause, remedy }
    }

    /// A fault in this software, such as a panic.
    #[doc(hidden)]
    pub fn internal(step: Step, cause: impl fmt::Display) -> Self {
        let remedy = "this is a bug, please report it with the output of --verbose";
        Self::new(FailureKind::Internal, step, cause, remedy)
    }

    /// The class of failure.
    pub fn kind(&self) -> FailureKind {
        self.kind
    }

    /// Where it happened.
    pub fn step(&self) -> Step {
        self.step
    }

    /// What happened.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// What to try.
    pub fn remedy(&self) -> &str {
        &self.remedy
    }
}
