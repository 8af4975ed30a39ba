//! The MPEG-2 transport stream (ISO/IEC 13818-1), with one program.

mod demuxer;
mod muxer;
mod pes;
mod psi;

use bytes::Bytes;
pub use demuxer::{Demuxer, Event, MAX_PES};
pub use muxer::Muxer;
pub use psi::Program;

use crate::format::{AudioCodec, VideoCodec};
use crate::hdcp::Counters;
use crate::time::Timestamp;

/// The size of a packet.
pub const PACKET: usize = 188;

/// The first byte of every packet.
pub(crate) const SYNC: u8 = 0x47;

// Some sinks never read the PMT, so these are the only PIDs that may be sent.
const PAT_PID: u16 = 0;
const PMT_PID: u16 = 0x0100;
const PCR_PID: u16 = 0x1000;
const VIDEO_PID: u16 = 0x1011;
const AUDIO_PID: u16 = 0x1100;
const NULL_PID: u16 = 0x1fff;

/// What an elementary stream holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    /// Pictures.
    Video(VideoCodec),
    /// Sound.
    Audio(AudioCodec),
}

/// One picture or one block of sound: the content of a PES packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AccessUnit {
    /// What it holds.
    pub codec: Codec,
    /// When to present it.
    pub pts: Option<Timestamp>,
    /// The PES payload.
    pub data: Bytes,
    /// Present if the payload is encrypted.
    pub protection: Option<Counters>,
}
