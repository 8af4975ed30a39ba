//! What a link tells its user.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use wfd_protocol::Failure;
use wfd_protocol::session::Peer;

use crate::Pin;

/// The most displays that a link keeps track of. Further ones are not reported.
pub(crate) const MAX_SIGHTINGS: usize = 256;

/// A way to reach a peer. It prints as `direct` or `lan`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LinkKind {
    /// Wi-Fi Direct, which is encrypted.
    Direct,
    /// MS-MICE on the local network, which is not.
    Lan,
}

impl fmt::Display for LinkKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Direct { "direct" } else { "lan" })
    }
}

/// A display that has been seen. All of it is the display's own claim, made safe to print.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sighting {
    /// What it calls itself.
    pub name: String,
    /// How it is reached.
    pub link: LinkKind,
    /// A device address, or an IP address and port. With the link it tells displays apart.
    pub address: String,
    /// What stays the same from day to day: the device address, or the container id.
    pub id: String,
    /// Whether it says that it is free.
    pub available: bool,
}

impl Sighting {
    /// A display on the local network whose address is known without looking for it.
    pub fn at(address: SocketAddr) -> Self {
        let (name, address) = (address.ip().to_string(), address.to_string());
        Self { name, link: LinkKind::Lan, id: address.clone(), address, available: true }
    }
}

/// What a link is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum State {
    /// Nothing.
    Idle,
    /// A source looks for sinks, or a sink waits to be found.
    Scanning,
    /// Pairing, and getting an address.
    Connecting,
    /// The link is up.
    Connected,
    /// Taking the link down.
    Disconnecting,
}

/// News from a [`Link`](crate::Link).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// The state has changed.
    State(State),
    /// A display has appeared or changed.
    Found(Sighting),
    /// A display has gone.
    Lost(Sighting),
    /// One step of connecting, in words.
    Progress(String),
    /// Show this PIN, for someone to type at the peer; or no longer show any.
    ShowPin(Option<Pin>),
    /// The peer of this name shows a PIN. Answer with [`Link::enter_pin`](crate::Link::enter_pin).
    NeedsPin(String),
    /// The link is up.
    #[non_exhaustive]
    Up {
        /// For a sink, where the source listens for RTSP. For a source, the only host to admit.
        peer: Peer,
        /// For a sink with several addresses, the one that the source knows it by.
        local: Option<SocketAddr>,
    },
    /// The link is down, or could not be brought up. A sink's link then waits for the next source.
    Down(Option<Failure>),
    /// The link cannot go on. Nothing follows.
    Broken(Failure),
}
