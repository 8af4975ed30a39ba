//! Writing and reading RTP packets.

use bytes::{Bytes, BytesMut};
use rtp_types::{RtpPacket, RtpPacketBuilder};

use crate::time::Timestamp;
use crate::ts;

const PAYLOAD_TYPE: u8 = 33;
const HEADER: usize = 12;
const MAX_PAYLOAD: usize = 7 * ts::PACKET;

/// Cuts a transport stream into RTP packets.
#[derive(Debug)]
pub struct Packetizer {
    ssrc: u32,
    sequence: u16,
    packets: u64,
    payload_bytes: u64,
}

impl Packetizer {
    /// Starts a stream. Both numbers should be random.
    pub fn new(ssrc: u32, sequence: u16) -> Self {
        Self { ssrc, sequence, packets: 0, payload_bytes: 0 }
    }

    /// Packets of up to seven transport packets. The last is short rather than held back, and has
    /// the marker if `marker` is set. `now` is the time of sending, not a PTS.
    pub fn packetize(&mut self, stream: &[u8], marker: bool, now: Timestamp) -> Vec<Bytes> {
        let count = stream.len().div_ceil(MAX_PAYLOAD);
        let mut buffer = BytesMut::zeroed(stream.len() + count * HEADER);
        let packets = stream.chunks(MAX_PAYLOAD).enumerate().map(|(index, payload)| {
            let length = RtpPacketBuilder::<&[u8], &[u8]>::new()
                .payload_type(PAYLOAD_TYPE)
                .marker_bit(marker && index + 1 == count)
                .sequence_number(self.sequence.wrapping_add(index as u16))
                .timestamp(now.ticks() as u32)
                .ssrc(self.ssrc)
                .payload(payload)
                .write_into_unchecked(&mut buffer);
            buffer.split_to(length).freeze()
        });
        let packets = packets.collect();
        self.sequence = self.sequence.wrapping_add(count as u16);
        self.packets += count as u64;
        self.payload_bytes += stream.len() as u64;
        packets
    }

    /// The stream's SSRC.
    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// The packets made so far.
    pub fn packets(&self) -> u64 {
        self.packets
    }

    /// The payload bytes in them.
    pub fn payload_bytes(&self) -> u64 {
        self.payload_bytes
    }
}

/// A received RTP packet that holds a transport stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// The stream that it belongs to.
    pub ssrc: u32,
    /// Its sequence number.
    pub sequence: u16,
    /// When it was sent, in 90 kHz ticks.
    pub timestamp: u32,
    /// The marker bit.
    pub marker: bool,
    /// Whole transport packets.
    pub payload: Bytes,
}

impl Packet {
    /// Reads a datagram. The payload decides, not the payload type.
    pub fn parse(datagram: &Bytes) -> Option<Self> {
        let packet = RtpPacket::parse(datagram).ok()?;
        let payload = packet.payload();
        let payload = &payload[..payload.len() - payload.len() % ts::PACKET];
        (payload.first() == Some(&ts::SYNC)).then(|| Self {
            ssrc: packet.ssrc(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            payload: datagram.slice_ref(payload),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_last_packet_is_sent_at_once_and_marked() {
        let mut packetizer = Packetizer::new(0x0102_0304, 0xffff);
        let packets = packetizer.packetize(&[ts::SYNC; 8 * ts::PACKET], true, Timestamp::new(9));
        assert_eq!(packets.iter().map(Bytes::len).collect::<Vec<_>>(), [1328, 200]);
        assert_eq!(packets[0][..12], [0x80, 0x21, 0xff, 0xff, 0, 0, 0, 9, 1, 2, 3, 4]);
        assert_eq!(packets[1][..4], [0x80, 0xa1, 0, 0]);
    }

    #[test]
    fn padding_extensions_and_contributors_are_skipped() {
        let header =
            [0xb1, 33, 0, 5, 0, 0, 0, 0, 0, 0, 0, 1, 9, 9, 9, 9, 0xbe, 0xde, 0, 1, 8, 8, 8, 8];
        let datagram = [&header[..], &[ts::SYNC; ts::PACKET], &[0, 0, 0, 4]].concat();
        assert_eq!(Packet::parse(&datagram.into()).unwrap().payload, [ts::SYNC; ts::PACKET][..]);
        assert_eq!(Packet::parse(&[0x80; 200].to_vec().into()), None);
    }
}
