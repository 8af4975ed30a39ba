//! The seam for HDCP 2.x.
//!
//! HDCP needs licensed keys, so this project has no implementation and advertises none. A licensed
//! integrator implements [`Transmitter`] or [`Receiver`]; negotiation, the PMT descriptor, the PES
//! private data and the 16-byte alignment are then done here.

use std::net::{IpAddr, SocketAddr};

/// What a provider reports when it fails. Its text is shown to the user.
pub type ProviderError = Box<dyn std::error::Error + Send + Sync>;

/// The counters that travel in an encrypted PES packet's header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Counters {
    /// `streamCtr`: fixed for each stream, even for video and odd for audio.
    pub stream: u32,
    /// `inputCtr`: the count of 16-byte blocks before this packet.
    pub input: u64,
}

/// A source's HDCP provider.
pub trait Transmitter: Send + Sync {
    /// Connects to the sink's HDCP port and authenticates. It runs on a thread of its own and may
    /// block; the SETUP trigger is held until it returns.
    fn authenticate(&self, sink: SocketAddr) -> Result<Box<dyn Encryptor>, ProviderError>;
}

/// The cipher of one authenticated session, at the source.
pub trait Encryptor: Send {
    /// Encrypts one PES payload in place, and returns the `inputCtr` of its first block.
    fn encrypt(&mut self, stream: u32, payload: &mut [u8]) -> Result<u64, ProviderError>;
}

/// A sink's HDCP provider.
pub trait Receiver: Send + Sync {
    /// Starts to listen on `local` for the authentication of `source`, without waiting for it.
    /// Returns the TCP port to advertise, and the session's cipher.
    fn listen(
        &self,
        local: IpAddr,
        source: IpAddr,
    ) -> Result<(u16, Box<dyn Decryptor>), ProviderError>;
}

/// The cipher of one session, at the sink.
pub trait Decryptor: Send {
    /// Decrypts one PES payload in place.
    fn decrypt(&mut self, counters: Counters, payload: &mut [u8]) -> Result<(), ProviderError>;
}
