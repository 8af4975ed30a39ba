//! Audio codecs and formats.

use std::fmt;
use std::time::Duration;

use super::Bitrate;

/// An audio codec. It prints as `lpcm`, `aac` or `ac3`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AudioCodec {
    /// Uncompressed 16-bit samples.
    Lpcm,
    /// AAC, low complexity.
    Aac,
    /// AC-3.
    Ac3,
}

impl AudioCodec {
    /// Every codec, in the order that a source prefers them.
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Aac, Self::Lpcm, Self::Ac3];

    /// Samples for each channel in one frame, which is also one PES packet.
    pub fn frame_samples(self) -> usize {
        match self {
            Self::Lpcm => 480,
            Self::Aac => 1024,
            Self::Ac3 => 1536,
        }
    }
}

impl fmt::Display for AudioCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lpcm => "lpcm",
            Self::Aac => "aac",
            Self::Ac3 => "ac3",
        })
    }
}

/// A session's audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudioFormat {
    /// The codec.
    pub codec: AudioCodec,
    /// Samples a second.
    pub rate: u32,
    /// The number of channels.
    pub channels: u8,
}

impl AudioFormat {
    /// The format that every sink with audio must take.
    pub const MANDATORY: Self = Self::new(AudioCodec::Lpcm, 48_000, 2);

    /// A format.
    pub const fn new(codec: AudioCodec, rate: u32, channels: u8) -> Self {
        Self { codec, rate, channels }
    }

    /// The bitrate that a source of ours sends it at.
    pub fn bitrate(self) -> Bitrate {
        let channels = u32::from(self.channels);
        Bitrate::new(if self.codec == AudioCodec::Lpcm {
            self.rate * 16 * channels
        } else {
            64_000 * (1 + channels)
        })
    }

    /// How long so many samples of each channel last.
    #[doc(hidden)]
    pub fn duration_of(self, samples: u64) -> Duration {
        let rate = u64::from(self.rate.max(1));
        Duration::new(samples / rate, (samples % rate * 1_000_000_000 / rate) as u32)
    }

    /// How many samples of each channel are nearest to `duration`.
    #[doc(hidden)]
    pub fn samples_in(self, duration: Duration) -> u64 {
        ((duration.as_nanos() * u128::from(self.rate) + 500_000_000) / 1_000_000_000) as u64
    }
}

impl fmt::Display for AudioFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} kHz {} channels", self.codec, f64::from(self.rate) / 1e3, self.channels)
    }
}
