//! The RTSP session, M1 to M16, as two state machines.
//!
//! Drive either the same way: feed it what arrives, call `handle_timeout` at its `deadline`, and
//! after every call drain `poll_action`.

mod channel;
mod input;
pub mod sink;
pub mod source;

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

pub use channel::{MESSAGE_BURST, MESSAGES_PER_SECOND};

use crate::Failure;
use crate::format::{Formats, Transport};

/// The token in `Require` and `Public` that marks Wi-Fi Display.
const WFD_TOKEN: &str = "org.wfa.wfd1.0";

/// The URI of a source's requests.
const CONTROL_URI: &str = "rtsp://localhost/wfd1.0";

/// How this software names itself in `Server` and `User-Agent`.
const PRODUCT: &str = concat!("wfd-rs/", env!("CARGO_PKG_VERSION"));

/// How a session ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// This end tore it down.
    Local,
    /// The peer tore it down.
    ByPeer,
    /// It failed.
    Failed(Failure),
}

/// Whether an established session's media flows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlayState {
    /// Media flows.
    Playing,
    /// Paused by M9.
    Paused,
    /// One end is in standby, by M12.
    Standby,
}

impl fmt::Display for PlayState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Playing => "playing",
            Self::Paused => "paused",
            Self::Standby => "in standby",
        })
    }
}

/// The other end of a session. It prints as its address, after its name if that is known.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Peer {
    /// Its end of the RTSP connection.
    pub address: SocketAddr,
    /// What it calls itself, safe to print. Anyone can claim any name.
    pub name: Option<String>,
}

impl Peer {
    /// A peer whose name is not known.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, name: None }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{name:?} at {}", self.address.ip()),
            None => write!(f, "{}", self.address.ip()),
        }
    }
}

/// How a session stands, with the `Counts` of the end that reports it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Report<Counts> {
    /// The other end.
    pub peer: Peer,
    /// `None` until play begins.
    pub state: Option<PlayState>,
    /// What is sent.
    pub formats: Formats,
    /// How it travels.
    pub transport: Transport,
    /// The time since play began.
    pub elapsed: Duration,
    /// The figures.
    pub counts: Counts,
}

impl<Counts: Default> Report<Counts> {
    /// The report of a session that has just begun.
    #[doc(hidden)]
    pub fn new(peer: Peer) -> Self {
        let (formats, transport, elapsed, counts) = Default::default();
        Self { peer, state: None, formats, transport, elapsed, counts }
    }
}

/// How long each end waits. The defaults are more patient than the specification, as real devices
/// need.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timeouts {
    /// For the response to a request.
    pub response: Duration,
    /// For the response to SETUP or PLAY, behind which a source builds its pipeline.
    pub setup_response: Duration,
    /// For the peer's next request during set-up.
    pub next_request: Duration,
    /// For HDCP authentication, or for a person to admit a sink.
    pub hold: Duration,
    /// For the peer to play its part in a teardown.
    pub teardown: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            response: Duration::from_secs(6),
            setup_response: Duration::from_secs(15),
            next_request: Duration::from_secs(10),
            hold: Duration::from_secs(60),
            teardown: Duration::from_secs(2),
        }
    }
}
