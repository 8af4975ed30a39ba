//! Packets on a stream, each after its 16-bit length (RFC 4571).

use bytes::{Buf, BufMut, Bytes, BytesMut};

/// Takes one packet off the front of `input`, if it is all there.
pub fn read_prefixed(input: &mut BytesMut) -> Option<Bytes> {
    let length = usize::from(u16::from_be_bytes(*input.first_chunk()?));
    (input.len() >= 2 + length).then(|| {
        input.advance(2);
        input.split_to(length).freeze()
    })
}

/// Joins packets, each after `tag` and its length. One that is too long to frame is left out.
pub fn write_prefixed(tag: &[u8], packets: &[Bytes]) -> Bytes {
    let size = packets.iter().map(|packet| tag.len() + 2 + packet.len()).sum();
    let mut output = BytesMut::with_capacity(size);
    for packet in packets {
        if let Ok(length) = u16::try_from(packet.len()) {
            output.put_slice(tag);
            output.put_u16(length);
            output.put_slice(packet);
        }
    }
    output.freeze()
}
