//! What a stream is made of: modes, codecs, profiles, levels and bitrates.

mod audio;
mod mode;
mod typed;
mod video;

use std::fmt;

pub use audio::{AudioCodec, AudioFormat};
pub use mode::{Mode, Size};
pub use typed::InvalidValue;
pub use video::{Level, Profile, VideoCodec, VideoFormat};

/// Bits a second. It parses from `8M`, `8000k`, `8 Mbit/s` and the like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bitrate(u32);

impl Bitrate {
    /// The lowest video bitrate that is used, whatever a peer or a setting says.
    #[doc(hidden)]
    pub const MIN: Self = Self(100_000);

    /// So many bits a second.
    pub const fn new(bits_per_second: u32) -> Self {
        Self(bits_per_second)
    }

    /// The rate in bits a second.
    pub fn bits_per_second(self) -> u32 {
        self.0
    }
}

impl fmt::Display for Bitrate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} Mbit/s", f64::from(self.0) / 1e6)
    }
}

/// How RTP travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Transport {
    /// In UDP datagrams.
    #[default]
    Udp,
    /// On a TCP connection of its own, which the source opens (RFC 4571).
    Tcp,
    /// Between the messages on the RTSP connection (RFC 2326, section 10.12).
    Interleaved,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Interleaved => "interleaved",
        })
    }
}

/// The formats of a session's two tracks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Formats {
    /// The video, if there is any.
    pub video: Option<VideoFormat>,
    /// The audio, if there is any.
    pub audio: Option<AudioFormat>,
}

impl fmt::Display for Formats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.video {
            Some(video) => write!(f, "{video}, ")?,
            None => f.write_str("no video, ")?,
        }
        match self.audio {
            Some(audio) => write!(f, "{audio}"),
            None => f.write_str("no sound"),
        }
    }
}
