//! Video codecs, their profiles, and the limits of their levels.

use std::fmt;

use super::{Bitrate, Mode};

/// A video codec. It prints as `h264` or `h265`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum VideoCodec {
    /// H.264, also called AVC.
    H264,
    /// H.265, also called HEVC.
    H265,
}

impl fmt::Display for VideoCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::H264 => "h264",
            Self::H265 => "h265",
        })
    }
}

/// A codec's profile, from the plainest up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Profile {
    /// H.264 Constrained Baseline.
    ConstrainedBaseline,
    /// H.264 Constrained High without CABAC; R2 calls it Restricted High.
    ConstrainedHigh,
    /// H.264 Constrained High with CABAC; R2 calls it Restricted High 2.
    ConstrainedHighCabac,
    /// H.264 Baseline.
    Baseline,
    /// H.264 Main.
    Main,
    /// H.264 High.
    High,
    /// H.265 Main.
    H265Main,
}

impl Profile {
    /// Every profile, from the plainest up.
    #[doc(hidden)]
    pub const ALL: [Self; 7] = [
        Self::ConstrainedBaseline,
        Self::ConstrainedHigh,
        Self::ConstrainedHighCabac,
        Self::Baseline,
        Self::Main,
        Self::High,
        Self::H265Main,
    ];

    /// The codec that this is a profile of.
    pub fn codec(self) -> VideoCodec {
        if self == Self::H265Main { VideoCodec::H265 } else { VideoCodec::H264 }
    }

    /// `profile_idc`, and for H.264 the byte of constraint flags after it.
    #[doc(hidden)]
    pub fn indication(self) -> [u8; 2] {
        match self {
            Self::ConstrainedBaseline | Self::Baseline => [66, 0xc0],
            Self::ConstrainedHigh | Self::ConstrainedHighCabac => [100, 0x0c],
            Self::Main => [77, 0x40],
            Self::High => [100, 0],
            Self::H265Main => [1, 0],
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ConstrainedBaseline => "constrained-baseline",
            Self::ConstrainedHigh => "constrained-high",
            Self::ConstrainedHighCabac => "constrained-high-cabac",
            Self::Baseline => "baseline",
            Self::Main | Self::H265Main => "main",
            Self::High => "high",
        })
    }
}

/// A level, held in tenths. It prints as `4.2`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(pub(crate) u8);

/// A level's limits: per picture and per second (macroblocks for H.264, luma samples for H.265),
/// and kbit/s in the plainest profile.
type Limits = (Level, u64, u64, u32);

/// ITU-T H.264, table A-1.
const H264: &[Limits] = &[
    (Level(31), 3_600, 108_000, 14_000),
    (Level(32), 5_120, 216_000, 20_000),
    (Level(40), 8_192, 245_760, 20_000),
    (Level(41), 8_192, 245_760, 50_000),
    (Level(42), 8_704, 522_240, 50_000),
    (Level(50), 22_080, 589_824, 135_000),
    (Level(51), 36_864, 983_040, 240_000),
    (Level(52), 36_864, 2_073_600, 240_000),
];

/// ITU-T H.265, annex A, Main tier.
const H265: &[Limits] = &[
    (Level(31), 983_040, 33_177_600, 10_000),
    (Level(40), 2_228_224, 66_846_720, 12_000),
    (Level(41), 2_228_224, 133_693_440, 20_000),
    (Level(50), 8_912_896, 267_386_880, 25_000),
    (Level(51), 8_912_896, 534_773_760, 40_000),
];

fn limits(codec: VideoCodec) -> &'static [Limits] {
    match codec {
        VideoCodec::H264 => H264,
        VideoCodec::H265 => H265,
    }
}

impl Level {
    /// Level 3.1, the lowest in Wi-Fi Display.
    #[doc(hidden)]
    pub const LOWEST: Self = Self(31);

    /// Ten times the level's number.
    pub fn tenths(self) -> u8 {
        self.0
    }

    /// The levels of a codec that Wi-Fi Display can name, rising.
    pub(crate) fn all(codec: VideoCodec) -> impl Iterator<Item = Self> {
        limits(codec).iter().map(|limits| limits.0)
    }

    /// The lowest level that holds a mode.
    #[doc(hidden)]
    pub fn holding(codec: VideoCodec, mode: Mode) -> Option<Self> {
        let picture = match codec {
            VideoCodec::H264 => mode.size().macroblocks(),
            VideoCodec::H265 => mode.size().area(),
        };
        let rate = picture.saturating_mul(mode.frame_rate().into());
        limits(codec).iter().find(|limits| picture <= limits.1 && rate <= limits.2).map(|l| l.0)
    }

    pub(crate) fn max_bitrate(self, codec: VideoCodec) -> Bitrate {
        let own = limits(codec).iter().rfind(|limits| limits.0 <= self);
        Bitrate::new(own.unwrap_or(&limits(codec)[0]).3 * 1000)
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0 / 10, self.0 % 10)
    }
}

/// A session's video.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct VideoFormat {
    /// Size and rate.
    pub mode: Mode,
    /// The profile, which implies the codec.
    pub profile: Profile,
    /// The level that the stream keeps to.
    pub level: Level,
    /// The most slices in a picture.
    pub slices: u32,
}

impl VideoFormat {
    /// One slice a picture, at the lowest level that holds the mode.
    pub fn new(mode: Mode, profile: Profile) -> Self {
        let codec = profile.codec();
        let level = Level::holding(codec, mode).or(Level::all(codec).last());
        Self { mode, profile, level: level.unwrap_or(Level::LOWEST), slices: 1 }
    }

    /// The codec.
    pub fn codec(&self) -> VideoCodec {
        self.profile.codec()
    }
}

impl fmt::Display for VideoFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.mode, self.codec(), self.profile, self.level)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_need_the_levels_of_table_a_1() {
        let cases = [
            ("640x480p60", 31),
            ("960x540p60", 32),
            ("1280x720p60", 32),
            ("1920x1080i60", 40),
            ("1366x768p60", 42),
            ("1920x1080p60", 42),
            ("1920x1200p30", 50),
            ("4096x2160p25", 51),
            ("4096x2160p30", 52),
        ];
        for (mode, level) in cases {
            assert_eq!(Level::holding(VideoCodec::H264, mode.parse().unwrap()), Some(Level(level)));
        }
        assert_eq!(Level::holding(VideoCodec::H265, "1080p60".parse().unwrap()), Some(Level(41)));
        assert_eq!(
            Level::holding(VideoCodec::H265, "4096x2160p60".parse().unwrap()),
            Some(Level(51))
        );
    }
}
