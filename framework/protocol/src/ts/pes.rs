//! The PES packet header.

use bytes::Bytes;

use super::{AccessUnit, Codec};
use crate::format::AudioCodec;
use crate::hdcp::Counters;
use crate::time::Timestamp;

/// The start code, the stream id and the length.
pub(super) const PREFIX: usize = 6;

/// Bits `shift + 14` to `shift` of a value, followed by a marker bit.
fn marked(value: u64, shift: u32) -> [u8; 2] {
    (((value >> shift) as u16) << 1 | 1).to_be_bytes()
}

/// Joins groups of 15 bits, each followed by a marker bit.
fn unmarked(bytes: &[u8]) -> u64 {
    bytes
        .chunks_exact(2)
        .fold(0, |value, pair| value << 15 | u64::from(u16::from_be_bytes([pair[0], pair[1]]) >> 1))
}

pub(super) fn header(unit: &AccessUnit) -> Vec<u8> {
    // Audio gets Android's two stuffing bytes, which one sink skips blindly. In video they would
    // mean something to Windows.
    let (stream_id, stuffing) = match unit.codec {
        Codec::Video(_) => (0xe0, 0),
        Codec::Audio(AudioCodec::Aac) => (0xc0, 2),
        Codec::Audio(_) => (0xbd, 2),
    };
    let mut header = vec![0, 0, 1, stream_id, 0, 0, 0x84, 0, 0];
    if let Some(pts) = unit.pts.map(Timestamp::ticks) {
        header[7] |= 0x80;
        header.push(0x21 | (pts >> 29) as u8);
        header.extend([15, 0].into_iter().flat_map(|shift| marked(pts, shift)));
    }
    if let Some(Counters { stream, input }) = unit.protection {
        header[7] |= 0x01;
        header.push(0x8e);
        header.extend([30, 15, 0].into_iter().flat_map(|shift| marked(stream.into(), shift)));
        header.extend([60, 45, 30, 15, 0].into_iter().flat_map(|shift| marked(input, shift)));
    }
    header.resize(header.len() + stuffing, 0xff);
    header[8] = (header.len() - 9) as u8;
    // Too long for the field means open-ended. A stated length lets a sink finish at once.
    let length = u16::try_from(header.len() - PREFIX + unit.data.len()).unwrap_or(0);
    header[4..PREFIX].copy_from_slice(&length.to_be_bytes());
    header
}

/// The whole packet's length, if enough of it is there and it states one.
pub(super) fn stated_length(packet: &[u8]) -> Option<usize> {
    let length = usize::from(u16::from_be_bytes(*packet.get(4..)?.first_chunk()?));
    (length > 0).then_some(PREFIX + length)
}

pub(super) fn has_extension(packet: &[u8]) -> bool {
    packet.get(7).is_some_and(|flags| flags & 1 == 1)
}

pub(super) fn read(codec: Codec, packet: Bytes) -> Option<AccessUnit> {
    let (&[0, 0, 1, _, _, _, _, flags, length], rest) = packet.split_first_chunk()? else {
        return None;
    };
    let fields = rest.get(..length.into())?;
    let pts = fields.get(..5).filter(|_| flags & 0x80 != 0);
    let pts = pts.map(|pts| Timestamp::new(u64::from(pts[0] >> 1 & 7) << 30 | unmarked(&pts[1..])));
    let sizes = [(0x80, 5), (0x40, 5), (0x20, 6), (0x10, 3), (0x08, 1), (0x04, 1), (0x02, 2)];
    let before_extension: usize =
        sizes.iter().filter(|(flag, _)| flags & flag != 0).map(|(_, size)| size).sum();
    let private = fields.get(before_extension..before_extension + 17);
    let private = private.filter(|extension| has_extension(&packet) && extension[0] & 0x80 != 0);
    let protection = private
        .map(|data| Counters { stream: unmarked(&data[1..7]) as u32, input: unmarked(&data[7..]) });
    Some(AccessUnit { codec, pts, protection, data: packet.slice(9 + fields.len()..) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_have_the_known_layout() {
        let pts = Some(Timestamp::new(0x1_0000_8001));
        let lpcm = AccessUnit {
            codec: Codec::Audio(AudioCodec::Lpcm),
            pts,
            data: vec![0; 1924].into(),
            protection: None,
        };
        assert_eq!(
            header(&lpcm),
            [0, 0, 1, 0xbd, 0x07, 0x8e, 0x84, 0x80, 7, 0x29, 0, 3, 0, 3, 0xff, 0xff]
        );

        let protection = Some(Counters { stream: 0xc000_0002, input: 0xf000_0000_0000_8000 });
        let codec = Codec::Video(crate::format::VideoCodec::H264);
        let video = header(&AccessUnit { codec, pts, data: vec![0; 70_000].into(), protection });
        assert_eq!(video[3..9], [0xe0, 0, 0, 0x84, 0x81, 22]);
        assert_eq!(video[14..], [0x8e, 0, 7, 0, 1, 0, 5, 0, 0x1f, 0, 1, 0, 1, 0, 3, 0, 1]);
    }
}
