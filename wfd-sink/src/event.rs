//! What a sink tells its user.

use serde::Serialize;
use wfd_looper::Shared;
use wfd_protocol::Failure;
use wfd_protocol::format::{AudioFormat, Size, VideoCodec};
use wfd_protocol::params::TeardownCode;
use wfd_protocol::session::{Ending, Peer};

/// How a session with a source stands. The formats are those of the stream once it is decoded.
pub type Report = wfd_protocol::session::Report<Counts>;

/// News from a [`RemoteSource`](crate::RemoteSource).
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// Play has begun.
    Connected(Report),
    /// The state, the formats or the transport have changed.
    Changed(Report),
    /// Whether input goes to the source from now on.
    Input(bool),
    /// The source's value of a parameter that [`Builder::parameter`](crate::Builder::parameter) declared.
    Parameter(crate::Parameter),
    /// The figures, once a second from the beginning of play.
    Stats(Report),
    /// Something that the user should know, though the session goes on.
    Notice(String),
    /// The session is over, and any recording is complete. If it failed, [`Event::Error`] follows.
    Disconnected(Report, Ending),
    /// The session failed, or the source could not be reached.
    #[non_exhaustive]
    Error {
        /// The source, if it was reached.
        peer: Option<Peer>,
        /// What happened, and what to try.
        failure: Failure,
    },
}

/// A session's figures since it began.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Pictures decoded.
    pub frames: u64,
    /// Pictures that came whole and were not decoded: after a loss, or for lack of time.
    pub frames_dropped: u64,
    /// Frames of sound decoded.
    pub audio_frames: u64,
    /// RTP packets used.
    pub packets: u64,
    /// Their payload, in bytes.
    pub bytes: u64,
    /// Packets that were lost for good.
    pub packets_lost: u64,
    /// Packets that were missing and came in time.
    pub packets_recovered: u64,
    /// Duplicates, packets that came too late, and strays.
    pub packets_discarded: u64,
    /// How often the picture stood still for 100 ms although the source went on.
    pub stalls: u64,
    /// The round-trip time, if the source is one of ours or has repaired a loss.
    pub round_trip_ms: Option<f64>,
    /// How much later than the picture the sound is heard.
    pub audio_offset_ms: Option<f64>,
}

/// The counts that a session's actors keep together.
pub(crate) type Tally = Shared<Counts>;

/// What the media actors tell the session.
pub(crate) enum MediaEvent {
    NeedsKeyFrame,
    KeyFrame,
    /// The input channel has closed, or has failed for this reason.
    InputLost(Option<String>),
    Video(VideoCodec, Size),
    Audio(AudioFormat),
    Notice(String),
    Failed(Failure, TeardownCode),
}
