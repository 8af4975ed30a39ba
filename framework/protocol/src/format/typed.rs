//! Reading values as people type them.

use std::str::FromStr;

use super::{AudioCodec, Bitrate, Mode, Profile, Transport, VideoCodec};

/// A typed value that could not be read. The text says what would be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub(crate) &'static str);

/// Lower case, with no spaces.
fn folded(text: &str) -> String {
    text.to_lowercase().split_whitespace().collect()
}

/// Lower case, letters and digits alone: `H.264` and `AC-3` become `h264` and `ac3`.
fn word(text: &str) -> String {
    folded(text).chars().filter(char::is_ascii_alphanumeric).collect()
}

/// A number with a decimal point or comma. Commas before groups of three digits mark thousands.
fn decimal(text: &str) -> Option<f64> {
    let text = text.replace('_', "");
    let grouped = !text.starts_with('0') && text.split(',').skip(1).all(|group| group.len() == 3);
    let plain = text.replace(',', if grouped { "" } else { "." });
    plain.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| plain.parse().ok())?
}

impl FromStr for Bitrate {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        const FORM: InvalidValue = InvalidValue("write a bitrate such as 8M, 8000k or 8 Mbit/s");
        let text = folded(text);
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (factor, unit) = [("k", 1e3), ("m", 1e6), ("g", 1e9)]
            .into_iter()
            .find_map(|(prefix, factor)| Some((factor, unit.strip_prefix(prefix)?)))
            .unwrap_or((1.0, unit));
        if !["", "b", "bit", "bits", "bps", "b/s", "bit/s", "bits/s", "bit/sec"].contains(&unit) {
            return Err(FORM);
        }
        let bits = (decimal(number).ok_or(FORM)? * factor).round();
        if !(f64::from(Self::MIN.0)..=1e9).contains(&bits) {
            return Err(InvalidValue(
                "a bitrate lies between 100k and 1000M; a bare number means bits a second, so \
                 add a unit, as in 8M or 8000k",
            ));
        }
        Ok(Self(bits as u32))
    }
}

fn usual_width(height: u32) -> Option<u32> {
    Some(match height {
        360 => 640,
        480 | 576 => 720,
        540 => 960,
        720 => 1280,
        900 => 1600,
        1080 | 1200 => 1920,
        1440 | 1600 => 2560,
        2160 => 3840,
        _ => return None,
    })
}

fn read_mode(text: &str) -> Option<Mode> {
    let text = folded(text).replace(['×', '*'], "x");
    let text = text.trim_end_matches("hz").trim_end_matches("fps");
    let text = match ["4k", "uhd"].iter().find_map(|name| text.strip_prefix(name)) {
        Some(rate) => format!("2160p{}", rate.trim_start_matches('p')),
        None => text.to_owned(),
    };
    let (size, rate) = text.split_at(text.find(['p', 'i', '@', '/', '-']).unwrap_or(text.len()));
    let interlaced = rate.starts_with('i') || rate.ends_with('i');
    let mut rate = rate.trim_matches(['p', 'i', '@', '/', '-']);
    let (width, height) = match size.split('x').collect::<Vec<_>>()[..] {
        [height] => (usual_width(height.parse().ok()?)?, height.parse().ok()?),
        [width, height] => (width.parse().ok()?, height.parse().ok()?),
        [width, height, third] if rate.is_empty() => {
            rate = third;
            (width.parse().ok()?, height.parse().ok()?)
        }
        _ => return None,
    };
    let rate = if rate.is_empty() { 60 } else { decimal(rate)?.round() as u32 };
    let sane = [width, height].iter().all(|side| (16..=16_384).contains(side));
    (sane && (1..=1000).contains(&rate)).then(|| match interlaced {
        true => Mode::interlaced(width, height, rate),
        false => Mode::progressive(width, height, rate),
    })
}

impl FromStr for Mode {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        read_mode(text)
            .ok_or(InvalidValue("write a mode such as 1080p60, 1280x720p30 or 1920x1080@60"))
    }
}

impl FromStr for VideoCodec {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match &*word(text) {
            "h264" | "avc" => Ok(Self::H264),
            "h265" | "hevc" => Ok(Self::H265),
            _ => Err(InvalidValue("the video codecs are h264 and h265")),
        }
    }
}

/// Reads an H.264 profile; H.265 has only one.
impl FromStr for Profile {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match &*word(text) {
            "cbp" => Ok(Self::ConstrainedBaseline),
            "chp" | "rhp" => Ok(Self::ConstrainedHigh),
            "rhp2" => Ok(Self::ConstrainedHighCabac),
            name => Self::ALL.into_iter().find(|profile| word(&profile.to_string()) == name).ok_or(
                InvalidValue(
                    "the profiles are constrained-baseline, constrained-high, \
                     constrained-high-cabac, baseline, main and high",
                ),
            ),
        }
    }
}

impl FromStr for AudioCodec {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match &*word(text) {
            "lpcm" | "pcm" => Ok(Self::Lpcm),
            "aac" => Ok(Self::Aac),
            "ac3" => Ok(Self::Ac3),
            _ => Err(InvalidValue("the audio codecs are lpcm, aac and ac3")),
        }
    }
}

impl FromStr for Transport {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match &*word(text) {
            "udp" => Ok(Self::Udp),
            "tcp" => Ok(Self::Tcp),
            "interleaved" => Ok(Self::Interleaved),
            _ => Err(InvalidValue("the transports are udp, tcp and interleaved")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_are_read_as_people_type_them() {
        let full_hd = [
            "1080p60",
            "1920x1080@60",
            "1920X1080P60",
            " 1920 x 1080 @ 60 Hz ",
            "1920×1080p59.94",
            "1080p",
            "1920x1080",
            "1080p@60fps",
            "1920x1080x60",
            "1920x1080@60p",
            "1080",
        ];
        for text in full_hd {
            assert_eq!(text.parse(), Ok(Mode::progressive(1920, 1080, 60)), "{text}");
        }
        assert_eq!("4K30".parse(), Ok(Mode::progressive(3840, 2160, 30)));
        assert_eq!("1080i50".parse(), Ok(Mode::interlaced(1920, 1080, 50)));
        for text in
            ["", "p60", "1081p", "0x0p60", "1920x1080p0", "1920x", "big", "720p6o", "1e3x720"]
        {
            assert!(text.parse::<Mode>().is_err(), "{text}");
        }
    }

    #[test]
    fn bitrates_are_read_as_people_type_them() {
        for text in
            ["8M", "8000k", "8 Mbit/s", "8mbps", "8000000", "8,000 kb/s", "0,008G", "8.0 MBIT"]
        {
            assert_eq!(text.parse(), Ok(Bitrate::new(8_000_000)), "{text}");
        }
        assert_eq!("2,5M".parse(), Ok(Bitrate::new(2_500_000)));
        for text in ["", "8", "8000", "-8M", "8 Mbyte/s", "fast", "nan", "inf", "9999G", "0M"] {
            assert!(text.parse::<Bitrate>().is_err(), "{text}");
        }
    }

    #[test]
    fn names_ignore_case_and_punctuation() {
        assert_eq!("H.265".parse(), Ok(VideoCodec::H265));
        assert_eq!("AC-3".parse(), Ok(AudioCodec::Ac3));
        assert_eq!("Constrained High".parse(), Ok(Profile::ConstrainedHigh));
        assert_eq!("MAIN".parse(), Ok(Profile::Main));
        assert_eq!("TCP".parse(), Ok(Transport::Tcp));
    }
}
