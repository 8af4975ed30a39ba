//! What a source tells its user.

use serde::Serialize;
use wfd_looper::{Recipient, Shared};
use wfd_protocol::Failure;
use wfd_protocol::session::{Ending, Peer};

/// How a session with one sink stands.
pub type Report = wfd_protocol::session::Report<Counts>;

/// News from a [`RemoteDisplay`](crate::RemoteDisplay).
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A sink that is not on the list wants the screen. Only with
    /// [`Builder::ask_about_strangers`](crate::Builder::ask_about_strangers).
    Asking(Admission),
    /// A sink has been admitted, and the session is being set up.
    Negotiating(Peer),
    /// Play has begun.
    Connected(Report),
    /// The state, the formats or the transport have changed.
    Changed(Report),
    /// Whether the sink controls this machine from now on.
    Input(bool),
    /// The sink's value of a parameter that [`Builder::parameter`](crate::Builder::parameter) declared.
    Parameter(crate::Parameter),
    /// The figures, once a second from the beginning of play.
    Stats(Report),
    /// Something that the user should know, though the session goes on.
    Notice(String),
    /// The session with an admitted sink is over. If it failed, [`Event::Error`] follows.
    Disconnected(Report, Ending),
    /// A session failed, or a sink was turned away. The source goes on listening.
    #[non_exhaustive]
    Error {
        /// The sink, if the failure concerns one.
        peer: Option<Peer>,
        /// What happened, and what to try.
        failure: Failure,
    },
}

/// The question whether a sink may have the screen. Dropping it refuses the sink, and so does
/// leaving it for a minute.
#[derive(Debug)]
pub struct Admission {
    pub(crate) peer: Peer,
    pub(crate) answer: Recipient<bool>,
    pub(crate) is_admitted: bool,
}

impl Admission {
    /// The sink.
    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    /// Lets it in.
    pub fn admit(mut self) {
        self.is_admitted = true;
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.answer.tell(self.is_admitted);
    }
}

/// A session's figures since it began.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Pictures sent.
    pub frames: u64,
    /// The key frames among them.
    pub key_frames: u64,
    /// Encoded pictures that a stalled link had no room for.
    pub frames_dropped: u64,
    /// Frames of sound sent.
    pub audio_frames: u64,
    /// RTP packets sent.
    pub packets: u64,
    /// Their payload, in bytes.
    pub bytes: u64,
    /// Packets that were sent again.
    pub packets_resent: u64,
    /// How often the link stalled, so that frames were dropped.
    pub stalls: u64,
    /// The video bitrate that the link is taken to carry now.
    pub target_bitrate: u32,
    /// The packets that the sink says it has lost, if it sends reports.
    pub packets_lost: Option<u64>,
    /// The last round-trip time, if the sink's reports give one.
    pub round_trip_ms: Option<f64>,
}

/// The counts that a session's actors keep together.
pub(crate) type Tally = Shared<Counts>;
