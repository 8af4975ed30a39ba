//! `wfd_audio_codecs` and `wfd2_audio_codecs`, which share a form.

use super::hex;
use crate::format::AudioCodec::{Aac, Ac3, Lpcm};
use crate::format::{AudioCodec, AudioFormat};

/// Every format that has a confirmed bit. Within a codec they are in the order of their bits.
pub const AUDIO_FORMATS: [AudioFormat; 9] = [
    AudioFormat::new(Lpcm, 44_100, 2),
    AudioFormat::new(Lpcm, 48_000, 2),
    AudioFormat::new(Aac, 48_000, 2),
    AudioFormat::new(Aac, 48_000, 4),
    AudioFormat::new(Aac, 48_000, 6),
    AudioFormat::new(Aac, 48_000, 8),
    AudioFormat::new(Ac3, 48_000, 2),
    AudioFormat::new(Ac3, 48_000, 4),
    AudioFormat::new(Ac3, 48_000, 6),
];

const TOKENS: [(AudioCodec, &str); 3] = [(Lpcm, "LPCM"), (Aac, "AAC"), (Ac3, "AC3")];

fn bits_of(codec: AudioCodec) -> impl Iterator<Item = (u64, AudioFormat)> {
    let formats = AUDIO_FORMATS.into_iter().filter(move |format| format.codec == codec);
    formats.enumerate().map(|(bit, format)| (1 << bit, format))
}

/// The known formats in a value. Returns `None` if not one item in it is well formed.
pub fn read_audio(value: &str) -> Option<Vec<AudioFormat>> {
    let (mut formats, mut well_formed) = (Vec::new(), false);
    for mut fields in value.split(',').map(str::split_whitespace) {
        let (Some(token), Some(modes)) = (fields.next(), fields.next().and_then(hex)) else {
            continue;
        };
        well_formed = true;
        let codec = TOKENS.iter().filter(|(_, own)| own.eq_ignore_ascii_case(token));
        for (bit, format) in codec.flat_map(|(codec, _)| bits_of(*codec)) {
            if modes & bit != 0 && !formats.contains(&format) {
                formats.push(format);
            }
        }
    }
    well_formed.then_some(formats)
}

/// The value that lists these formats.
pub fn write_audio(formats: &[AudioFormat]) -> String {
    let item = |(codec, token): &(AudioCodec, &str)| {
        let modes: u64 = bits_of(*codec)
            .filter(|(_, format)| formats.contains(format))
            .map(|(bit, _)| bit)
            .sum();
        (modes != 0).then(|| format!("{token} {modes:08X} 00"))
    };
    let items: Vec<String> = TOKENS.iter().filter_map(item).collect();
    if items.is_empty() { "none".to_owned() } else { items.join(", ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_formats_round_trip() {
        let value = write_audio(&AUDIO_FORMATS);
        assert_eq!(value, "LPCM 00000003 00, AAC 0000000F 00, AC3 00000007 00");
        assert_eq!(read_audio(&value).unwrap(), AUDIO_FORMATS);
    }

    #[test]
    fn unknown_codecs_and_bits_are_skipped() {
        assert_eq!(
            read_audio("DTS 1 00,lpcm 1fe,AC3 00000000 00").unwrap(),
            [AudioFormat::MANDATORY]
        );
        assert_eq!(read_audio("loud"), None);
    }
}
