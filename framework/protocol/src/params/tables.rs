//! The three dialects of the video parameter, and what their bits mean.

use super::name;
use crate::format::{Level, Mode, Profile, VideoCodec};

const fn p(width: u32, height: u32, rate: u32) -> Mode {
    Mode::progressive(width, height, rate)
}

const fn i(width: u32, height: u32, rate: u32) -> Mode {
    Mode::interlaced(width, height, rate)
}

#[rustfmt::skip]
const CEA: &[Mode] = &[
    p(640, 480, 60), p(720, 480, 60), i(720, 480, 60), p(720, 576, 50), i(720, 576, 50),
    p(1280, 720, 30), p(1280, 720, 60), p(1920, 1080, 30), p(1920, 1080, 60), i(1920, 1080, 60),
    p(1280, 720, 25), p(1280, 720, 50), p(1920, 1080, 25), p(1920, 1080, 50), i(1920, 1080, 50),
    p(1280, 720, 24), p(1920, 1080, 24),
];

#[rustfmt::skip]
const CEA_R2: &[Mode] = &[
    p(3840, 2160, 24), p(3840, 2160, 25), p(3840, 2160, 30), p(3840, 2160, 50), p(3840, 2160, 60),
    p(4096, 2160, 24), p(4096, 2160, 25), p(4096, 2160, 30), p(4096, 2160, 50), p(4096, 2160, 60),
];

#[rustfmt::skip]
const CEA_WFDX: &[Mode] = &[
    p(3840, 2160, 30), p(3840, 2160, 60), p(4096, 2160, 30), p(4096, 2160, 60), p(3840, 2160, 25),
    p(3840, 2160, 50), p(4096, 2160, 25), p(4096, 2160, 50), p(3840, 2160, 24), p(4096, 2160, 24),
];

#[rustfmt::skip]
const VESA: &[Mode] = &[
    p(800, 600, 30), p(800, 600, 60), p(1024, 768, 30), p(1024, 768, 60),
    p(1152, 864, 30), p(1152, 864, 60), p(1280, 768, 30), p(1280, 768, 60),
    p(1280, 800, 30), p(1280, 800, 60), p(1360, 768, 30), p(1360, 768, 60),
    p(1366, 768, 30), p(1366, 768, 60), p(1280, 1024, 30), p(1280, 1024, 60),
    p(1400, 1050, 30), p(1400, 1050, 60), p(1440, 900, 30), p(1440, 900, 60),
    p(1600, 900, 30), p(1600, 900, 60), p(1600, 1200, 30), p(1600, 1200, 60),
    p(1680, 1024, 30), p(1680, 1024, 60), p(1680, 1050, 30), p(1680, 1050, 60),
    p(1920, 1200, 30),
];

/// R1 reserves VESA bit 29, but Android and Tizen read it as R2 does.
const VESA_BIT_29: Mode = p(1920, 1200, 60);

const VESA_R2: &[Mode] =
    &[VESA_BIT_29, p(2560, 1440, 30), p(2560, 1440, 60), p(2560, 1600, 30), p(2560, 1600, 60)];

#[rustfmt::skip]
const HANDHELD: &[Mode] = &[
    p(800, 480, 30), p(800, 480, 60), p(854, 480, 30), p(854, 480, 60), p(864, 480, 30), p(864, 480, 60),
    p(640, 360, 30), p(640, 360, 60), p(960, 540, 30), p(960, 540, 60), p(848, 480, 30), p(848, 480, 60),
];

/// A form of the video parameter, from the least preferred up. Above the R1 modes, R2 and `wfdx`
/// number the same modes differently.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dialect {
    /// `wfd_video_formats`
    R1,
    /// Microsoft's `wfdx_video_formats`
    Wfdx,
    /// `wfd2_video_formats`
    R2,
}

impl Dialect {
    /// All three, from the least preferred up.
    pub const ALL: [Self; 3] = [Self::R1, Self::Wfdx, Self::R2];

    /// The parameter's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::R1 => name::VIDEO,
            Self::Wfdx => name::VIDEO_WFDX,
            Self::R2 => name::VIDEO_R2,
        }
    }

    /// The CEA, VESA or handheld table, in the order of its bits.
    pub(super) fn table(self, table: usize) -> impl Iterator<Item = Mode> {
        let (common, further): (&[Mode], &[Mode]) = match (table, self) {
            (0, Self::R1) => (CEA, &[]),
            (0, Self::Wfdx) => (CEA, CEA_WFDX),
            (0, Self::R2) => (CEA, CEA_R2),
            (1, Self::R1) => (VESA, &VESA_R2[..1]),
            (1, Self::Wfdx) => (VESA, &VESA_R2[1..]),
            (1, Self::R2) => (VESA, VESA_R2),
            (2, _) => (HANDHELD, &[]),
            _ => (&[], &[]),
        };
        common.iter().chain(further).copied()
    }

    /// A mode's table and bit.
    pub(crate) fn locate(self, mode: Mode) -> Option<(usize, usize)> {
        (0..3).find_map(|table| Some((table, self.table(table).position(|own| own == mode)?)))
    }

    /// Every mode that the dialect defines.
    pub fn modes(self) -> impl Iterator<Item = Mode> {
        (0..3).flat_map(move |table| self.table(table)).filter(move |mode| self.defines(*mode))
    }

    /// Whether the dialect has a bit for the mode that is not a reserved one.
    pub fn defines(self, mode: Mode) -> bool {
        self.locate(mode).is_some() && (self, mode) != (Self::R1, VESA_BIT_29)
    }

    /// The profiles in the order of their bits; `codec` is R2's field of that name.
    pub(super) fn profiles(self, codec: VideoCodec) -> &'static [Profile] {
        match (self, codec) {
            (Self::R1, _) => &Profile::ALL[..2],
            (Self::Wfdx, _) => {
                &[Profile::ConstrainedBaseline, Profile::ConstrainedHigh, Profile::H265Main]
            }
            (Self::R2, VideoCodec::H264) => &Profile::ALL[..6],
            (Self::R2, VideoCodec::H265) => &[Profile::H265Main],
        }
    }

    /// Whether the dialect has a bit for the profile.
    pub fn has(self, profile: Profile) -> bool {
        self.profiles(profile.codec()).contains(&profile)
    }

    /// The levels in the order of their bits. `wfdx` numbers those of H.265 as those of H.264.
    pub(crate) fn levels(self, codec: VideoCodec) -> impl Iterator<Item = Level> {
        let count = if self == Self::R1 { 5 } else { 8 };
        Level::all(if self == Self::R2 { codec } else { VideoCodec::H264 }).take(count)
    }
}
