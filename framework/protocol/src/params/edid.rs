//! `wfd_display_edid`.

use std::fmt;

use crate::format::{Mode, Size};

const BLOCK: usize = 128;
const MAX_BLOCKS: usize = 256;

/// A display's description of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Edid(Vec<u8>);

impl Edid {
    /// Takes the whole 128-byte blocks of `bytes`, if they start as an EDID does.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let blocks = (bytes.len() / BLOCK).min(MAX_BLOCKS);
        (blocks > 0 && bytes.starts_with(&[0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0]))
            .then(|| Self(bytes[..blocks * BLOCK].to_vec()))
    }

    /// Reads the parameter. The block count is ignored, because real sinks get it wrong.
    pub(crate) fn parse(value: &str) -> Option<Self> {
        let digits = value.split_whitespace().nth(1)?.as_bytes();
        let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
        Self::new(&digits.chunks_exact(2).map(byte).collect::<Option<Vec<u8>>>()?)
    }

    /// The first detailed timing, which is the panel's own.
    pub fn preferred_mode(&self) -> Option<Mode> {
        let timing = &self.0[54..72];
        let twelve_bits = |low: usize, high: u8| u32::from(timing[low]) | u32::from(high) << 8;
        let (width, across) = (twelve_bits(2, timing[4] >> 4), twelve_bits(3, timing[4] & 15));
        let (lines, down) = (twelve_bits(5, timing[7] >> 4), twelve_bits(6, timing[7] & 15));
        let clock = u64::from(u16::from_le_bytes([timing[0], timing[1]])) * 10_000;
        let total = Size::new(width + across, lines + down).area();
        if clock == 0 || width < 320 || lines < 200 {
            return None;
        }
        let rate = ((clock + total / 2) / total) as u32;
        Some(match timing[17] & 0x80 {
            0 => Mode::progressive(width, lines, rate),
            _ => Mode::interlaced(width, lines * 2, rate),
        })
    }
}

/// The parameter's value.
impl fmt::Display for Edid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X} ", self.0.len() / BLOCK)?;
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_preferred_mode_is_read_whatever_the_count_says() {
        let mut bytes = vec![0; 3 * BLOCK];
        bytes[1..7].fill(0xff);
        // 148.5 MHz, 1920 + 280 by 1080 + 45.
        bytes[54..62].copy_from_slice(&[0x02, 0x3a, 0x80, 0x18, 0x71, 0x38, 0x2d, 0x40]);
        let value = Edid::new(&bytes).unwrap().to_string();
        assert!(value.starts_with("0003 00FFFF"));
        let read = Edid::parse(&value.replacen("0003", "0001", 1).to_lowercase()).unwrap();
        assert_eq!(read.0, bytes);
        assert_eq!(read.preferred_mode(), Some(Mode::progressive(1920, 1080, 60)));
        for absent in ["none", "0000 none", "0001 00ffé"] {
            assert_eq!(Edid::parse(absent), None);
        }
    }
}
