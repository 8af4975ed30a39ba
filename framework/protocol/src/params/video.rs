//! `wfd_video_formats`, `wfd2_video_formats` and `wfdx_video_formats`.

use std::fmt;

use super::{Dialect, hex};
use crate::format::{Level, Mode, Profile, VideoCodec};

/// Entries past this many are ignored. Real sinks list up to one for each profile.
const MAX_ENTRIES: usize = 32;

/// How a picture may be cut into slices.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slicing {
    /// The smallest slice.
    pub min_macroblocks: u16,
    /// The most slices in a picture.
    pub max_slices: u16,
    /// How many times the smallest the largest slice may be, up to 7.
    pub max_ratio: u8,
}

/// One profile, with its level and modes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VideoEntry {
    /// The profile.
    pub profile: Profile,
    /// In M3 the highest level, in M4 the one used.
    pub level: Level,
    /// The modes; in M4, one.
    pub modes: Vec<Mode>,
    /// `None` means one slice a picture.
    pub slicing: Option<Slicing>,
    /// The frame-rate control bits: skipping, its longest gap, and unannounced changes of rate.
    pub rate_control: u8,
}

/// The value of a video parameter.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VideoList {
    /// Which parameter it is.
    pub dialect: Dialect,
    /// The display's own mode. It is only a hint: real sinks name modes that they do not offer.
    pub native: Option<Mode>,
    /// The entries whose codec and profile are known.
    pub entries: Vec<VideoEntry>,
}

fn set_in<T>(bits: u64, items: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    items.enumerate().filter(move |(bit, _)| bits >> bit & 1 == 1).map(|(_, item)| item)
}

/// An entry with several profile bits stands for one entry each.
fn read_entry(dialect: Dialect, fields: &[&str]) -> Option<Vec<VideoEntry>> {
    let (codec, fields) = match dialect {
        Dialect::R2 => (hex(fields.first()?)?, &fields[1..]),
        _ => (1, fields),
    };
    let required = |index: usize| hex(fields.get(index)?);
    let optional = |index: usize| required(index).unwrap_or(0);
    let (profiles, levels, _) = (required(0)?, required(1)?, required(2)?);
    let modes: Vec<Mode> =
        (0..3).flat_map(|table| set_in(optional(2 + table), dialect.table(table))).collect();
    let slicing = (optional(6) != 0).then(|| Slicing {
        min_macroblocks: optional(6).try_into().unwrap_or(u16::MAX),
        max_slices: (optional(7) & 0x3ff) as u16 + 1,
        max_ratio: (optional(7) >> 10 & 7) as u8,
    });
    let codecs = set_in(codec, [VideoCodec::H264, VideoCodec::H265].into_iter());
    let profiles =
        codecs.flat_map(|codec| set_in(profiles, dialect.profiles(codec).iter().copied()));
    let entry = |profile: Profile| {
        let known = || dialect.levels(profile.codec());
        // Only unknown bits: a level above all that are known.
        let level =
            set_in(levels, known()).last().or_else(|| known().last().filter(|_| levels != 0));
        let (level, rate_control) = (level.unwrap_or(Level::LOWEST), optional(8) as u8);
        VideoEntry { profile, level, modes: modes.clone(), slicing, rate_control }
    };
    Some(profiles.map(entry).collect())
}

impl VideoList {
    /// Reads a value other than `none`. Returns `None` if not one entry in it is well formed.
    pub fn parse(dialect: Dialect, value: &str) -> Option<Self> {
        let mut items = value
            .split(',')
            .take(MAX_ENTRIES)
            .map(|item| item.split_whitespace().collect::<Vec<_>>());
        let mut first = items.next()?;
        let native = hex(first.first()?)? as usize;
        first.drain(..first.len().min(if dialect == Dialect::R2 { 1 } else { 2 }));
        let entries =
            std::iter::once(first).chain(items).filter_map(|fields| read_entry(dialect, &fields));
        let entries: Vec<Vec<VideoEntry>> = entries.collect();
        // Devices disagree on how R2 packs the native mode.
        let native = dialect.table(native & 7).nth(native >> 3).filter(|_| dialect != Dialect::R2);
        (!entries.is_empty()).then(|| Self {
            dialect,
            native,
            entries: entries.into_iter().flatten().take(MAX_ENTRIES).collect(),
        })
    }

    fn write_entry(&self, entry: &VideoEntry, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (dialect, codec) = (self.dialect, entry.profile.codec());
        let profile =
            1 << dialect.profiles(codec).iter().position(|own| *own == entry.profile).unwrap_or(0);
        let level = 1
            << dialect
                .levels(codec)
                .filter(|level| *level <= entry.level)
                .count()
                .saturating_sub(1);
        let mut masks = [0_u64; 3];
        for (table, bit) in entry.modes.iter().filter_map(|mode| dialect.locate(*mode)) {
            masks[table] |= 1 << bit;
        }
        let [cea, vesa, hh] = masks;
        match dialect {
            Dialect::R1 => write!(f, "{profile:02X} {level:02X} {cea:08X} {vesa:08X} {hh:08X}"),
            Dialect::Wfdx => write!(f, "{profile:04X} {level:04X} {cea:010X} {vesa:010X} {hh:08X}"),
            Dialect::R2 => {
                let codec = if codec == VideoCodec::H264 { 1 } else { 2 };
                write!(f, "{codec:02X} {profile:02X} {level:04X} {cea:012X} {vesa:012X} {hh:012X}")
            }
        }?;
        let (smallest, slices) = entry.slicing.map_or((0, 0), |slicing| {
            let count = slicing.max_slices.saturating_sub(1) & 0x3ff;
            (slicing.min_macroblocks, u16::from(slicing.max_ratio & 7) << 10 | count)
        });
        write!(f, " 00 {smallest:04X} {slices:04X} {:02X}", entry.rate_control)?;
        f.write_str(if dialect == Dialect::R2 { "" } else { " none none" })
    }
}

impl fmt::Display for VideoList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return f.write_str("none");
        }
        let native = self.native.and_then(|mode| self.dialect.locate(mode));
        let native = native.map_or(0, |(table, bit)| bit << 3 | table);
        match self.dialect {
            Dialect::R1 => write!(f, "{native:02X} 00 "),
            Dialect::Wfdx => write!(f, "{native:04X} 00 "),
            // Packed as in R1, which is what Windows' own sink sends.
            Dialect::R2 => write!(f, "{:02X} ", u8::try_from(native).unwrap_or(0)),
        }?;
        for (index, entry) in self.entries.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { ", " })?;
            self.write_entry(entry, f)?;
        }
        f.write_str(if self.dialect == Dialect::R2 { " 00" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(dialect: Dialect, profile: Profile, level: u8, modes: Vec<Mode>) -> VideoList {
        let entry =
            VideoEntry { profile, level: Level(level), modes, slicing: None, rate_control: 0 };
        VideoList { dialect, native: None, entries: vec![entry] }
    }

    #[test]
    fn each_dialect_has_its_own_widths_and_masks() {
        let all = |dialect: Dialect, profile, level| {
            list(dialect, profile, level, dialect.modes().collect()).to_string()
        };
        assert_eq!(
            all(Dialect::R1, Profile::ConstrainedHigh, 52),
            "00 00 02 10 0001FFFF 1FFFFFFF 00000FFF 00 0000 0000 00 none none"
        );
        assert_eq!(
            all(Dialect::Wfdx, Profile::H265Main, 51),
            "0000 00 0004 0040 0007FFFFFF 01FFFFFFFF 00000FFF 00 0000 0000 00 none none"
        );
        assert_eq!(
            all(Dialect::R2, Profile::H265Main, 51),
            "00 02 01 0010 000007FFFFFF 0003FFFFFFFF 000000000FFF 00 0000 0000 00 00"
        );
    }

    #[test]
    fn the_same_bit_is_another_mode_in_r2_and_wfdx() {
        let mode = |dialect, value| {
            VideoList::parse(dialect, value).unwrap().entries[0].modes[0].to_string()
        };
        assert_eq!(mode(Dialect::R2, "00 01 01 80 20000"), "3840x2160p24");
        assert_eq!(mode(Dialect::Wfdx, "00 00 01 80 20000"), "3840x2160p30");
        assert_eq!(mode(Dialect::R2, "00 01 01 80 0 100000000"), "2560x1600p30");
        assert_eq!(mode(Dialect::Wfdx, "00 00 01 80 0 100000000"), "2560x1600p60");
    }

    #[test]
    fn every_mode_profile_and_level_survives_a_round_trip() {
        for dialect in Dialect::ALL {
            for profile in Profile::ALL.into_iter().filter(|profile| dialect.has(*profile)) {
                let levels: Vec<Level> = dialect.levels(profile.codec()).collect();
                for (mode, level) in dialect.modes().zip(levels.iter().cycle()) {
                    let sent = list(dialect, profile, level.0, vec![mode]);
                    assert_eq!(
                        VideoList::parse(dialect, &sent.to_string()).unwrap().entries,
                        sent.entries
                    );
                }
            }
        }
    }

    #[test]
    fn loose_lists_are_read() {
        let read =
            VideoList::parse(Dialect::R1, "40  01 03 0f c00000A0 0 0 00 0040 0403,zz,80 1 1")
                .unwrap();
        assert_eq!(read.native, Some(Mode::progressive(1920, 1080, 60)));
        let [baseline, high] = &read.entries[..] else { panic!("{read:?}") };
        assert_eq!(
            (baseline.profile, high.profile),
            (Profile::ConstrainedBaseline, Profile::ConstrainedHigh)
        );
        assert_eq!((high.level, high.modes.len()), (Level(41), 2));
        assert_eq!(
            high.slicing,
            Some(Slicing { min_macroblocks: 64, max_slices: 4, max_ratio: 1 })
        );
        for broken in ["", "00", "00 00 01", "yes please"] {
            assert_eq!(VideoList::parse(Dialect::R1, broken), None);
        }
    }
}
