//! Just enough of the elementary streams to frame them: NAL units, ADTS, AC-3 and LPCM.

use bytes::Bytes;

use crate::format::{AudioCodec, AudioFormat, VideoCodec};

/// The offset of each NAL unit's header in an Annex B byte stream.
pub fn nal_offsets(stream: &[u8]) -> impl Iterator<Item = usize> + '_ {
    memchr::memmem::find_iter(stream, &[0, 0, 1]).map(|at| at + 3).filter(|at| *at < stream.len())
}

/// Whether decoding can start at this access unit: it has an IDR or other random access picture,
/// or the parameter sets with which an intra-refresh cycle begins.
pub fn is_entry_point(codec: VideoCodec, unit: &[u8]) -> bool {
    // The first slice decides, so that the rest of a large picture is not scanned.
    let decide = |at: usize| match (codec, unit[at] & 0x1f, unit[at] >> 1 & 0x3f) {
        (VideoCodec::H264, 5 | 7, _) | (VideoCodec::H265, _, 16..=21 | 33) => Some(true),
        (VideoCodec::H264, 1..=4, _) | (VideoCodec::H265, _, 0..=15) => Some(false),
        _ => None,
    };
    nal_offsets(unit).find_map(decide).unwrap_or(false)
}

/// The ADTS header for a raw 48 kHz AAC-LC frame of `length` bytes.
pub fn adts_header(channels: u8, length: usize) -> [u8; 7] {
    let (configuration, length) = (channels.min(7), length + 7);
    [
        0xff,
        0xf1,
        0x4c | configuration >> 2,
        configuration << 6 | (length >> 11 & 3) as u8,
        (length >> 3) as u8,
        (length << 5) as u8 | 0x1f,
        0xfc,
    ]
}

/// The four bytes before the big-endian samples of an LPCM packet.
pub fn lpcm_header(format: AudioFormat) -> [u8; 4] {
    let rate = if format.rate == 44_100 { 1 } else { 2 };
    [
        0xa0,
        (AudioCodec::Lpcm.frame_samples() / 80) as u8,
        0,
        rate << 3 | format.channels.saturating_sub(1) & 7,
    ]
}

/// An LPCM packet's format and its big-endian samples. Only 16-bit samples have a known packing.
pub fn read_lpcm(payload: &[u8]) -> Option<(AudioFormat, &[u8])> {
    let (&[_, _, _, layout], samples) = payload.split_first_chunk()?;
    let rate = match layout >> 3 {
        1 => 44_100,
        2 => 48_000,
        4 => 96_000,
        _ => return None,
    };
    Some((AudioFormat::new(AudioCodec::Lpcm, rate, (layout & 7) + 1), samples))
}

fn frame_length(codec: AudioCodec, header: &[u8]) -> Option<usize> {
    const AC3_KBITS: [usize; 19] =
        [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
    match (codec, header) {
        (AudioCodec::Aac, &[0xff, second, _, high, middle, low, ..]) if second & 0xf6 == 0xf0 => {
            Some(usize::from(high & 3) << 11 | usize::from(middle) << 3 | usize::from(low >> 5))
                .filter(|length| *length > 7)
        }
        (AudioCodec::Ac3, &[0x0b, 0x77, _, _, code, ..]) => {
            let kbits = AC3_KBITS.get(usize::from(code >> 1 & 0x1f))?;
            match code >> 6 {
                0 => Some(kbits * 4),
                1 => Some((kbits * 320 / 147 + usize::from(code & 1)) * 2),
                2 => Some(kbits * 6),
                _ => None,
            }
        }
        _ => None,
    }
}

/// Cuts audio PES payloads into frames. A payload may hold several, begin with a private header,
/// or end in the middle of one. At most one frame, 8 KiB, is held over.
#[derive(Debug, Default)]
pub struct AudioFramer {
    rest: Vec<u8>,
}

impl AudioFramer {
    /// The whole frames that `payload` completes. For LPCM that is the payload itself.
    pub fn push(&mut self, codec: AudioCodec, payload: Bytes) -> Vec<Bytes> {
        const LONGEST_HEADER: usize = 6;
        if codec == AudioCodec::Lpcm {
            return vec![payload];
        }
        let rest = std::mem::take(&mut self.rest);
        let mut data =
            if rest.is_empty() { payload } else { [&rest[..], &payload].concat().into() };
        let mut frames = Vec::new();
        while data.len() >= LONGEST_HEADER {
            match frame_length(codec, &data) {
                Some(length) if length <= data.len() => frames.push(data.split_to(length)),
                Some(_) => break,
                None => bytes::Buf::advance(&mut data, 1),
            }
        }
        self.rest = data.to_vec();
        frames
    }

    /// Forgets the unfinished frame, after a loss.
    pub fn reset(&mut self) {
        self.rest.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_have_the_known_bytes() {
        assert_eq!(lpcm_header(AudioFormat::MANDATORY), [0xa0, 6, 0, 0x11]);
        assert_eq!(lpcm_header(AudioFormat::new(AudioCodec::Lpcm, 44_100, 2)), [0xa0, 6, 0, 0x09]);
        assert_eq!(adts_header(2, 364), [0xff, 0xf1, 0x4c, 0x80, 0x2e, 0x7f, 0xfc]);
        assert_eq!(
            read_lpcm(&[0xa0, 6, 0, 0x11, 1, 2]),
            Some((AudioFormat::MANDATORY, &[1, 2][..]))
        );
        assert_eq!(read_lpcm(&[0xa0, 6, 0, 0x91, 1, 2]), None);
    }

    #[test]
    fn audio_frames_are_found_however_they_are_packed() {
        let aac = |length| [&adts_header(6, length)[..], &vec![1; length]].concat();
        let ac3 = [&[0x0b, 0x77, 0, 0, 0x14][..], &[1; 763]].concat();
        for (codec, frames) in
            [(AudioCodec::Aac, vec![aac(300), aac(1), aac(2100)]), (AudioCodec::Ac3, vec![ac3; 3])]
        {
            let stream = [vec![0x80, 1, 0, 1], frames.concat()].concat();
            for cut in [1, 7, 500, 9000] {
                let mut framer = AudioFramer::default();
                let found: Vec<Bytes> = stream
                    .chunks(cut)
                    .flat_map(|part| framer.push(codec, part.to_vec().into()))
                    .collect();
                assert_eq!(found, frames, "{codec} in parts of {cut}");
            }
        }
    }

    #[test]
    fn entry_points_are_told_from_other_pictures() {
        assert!(is_entry_point(VideoCodec::H264, &[0, 0, 0, 1, 9, 0xf0, 0, 0, 1, 0x67]));
        assert!(!is_entry_point(
            VideoCodec::H264,
            &[0, 0, 1, 9, 0xf0, 0, 0, 1, 0x41, 0, 0, 1, 0x65]
        ));
        assert!(is_entry_point(VideoCodec::H265, &[0, 0, 1, 0x40, 1, 0, 0, 1, 0x42, 1]));
        assert!(!is_entry_point(VideoCodec::H265, &[0, 0, 1, 0x46, 1, 0, 0, 1, 0x02, 1]));
    }
}
