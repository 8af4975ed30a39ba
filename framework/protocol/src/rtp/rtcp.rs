//! Sender and receiver reports (RFC 3550, section 6.4).

use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use rtcp_types::prelude::*;
use rtcp_types::{Compound, ReceiverReport, ReportBlock, Sdes, SdesChunk, SdesItem, SenderReport};

use super::{Packet, Packetizer, ReceptionCounts, Reorderer};
use crate::time::Timestamp;

/// A report, with the canonical name that has to follow it.
fn compound(report: impl RtcpPacketWriter, ssrc: u32) -> Option<Bytes> {
    let name = format!("{ssrc:08x}");
    let sdes = Sdes::builder()
        .add_chunk(SdesChunk::builder(ssrc).add_item(SdesItem::builder(SdesItem::CNAME, &name)));
    let compound = Compound::builder().add_packet(report).add_packet(sdes);
    let mut datagram = vec![0; compound.calculate_size().ok()?];
    compound.write_into(&mut datagram).ok()?;
    Some(datagram.into())
}

fn packets(datagram: &[u8]) -> impl Iterator<Item = rtcp_types::Packet<'_>> {
    Compound::parse(datagram).into_iter().flatten().map_while(Result::ok)
}

/// Seconds in 32.32 fixed point.
fn fixed_point(duration: Duration) -> u64 {
    (duration.as_secs() << 32) + (u64::from(duration.subsec_nanos()) << 32) / 1_000_000_000
}

/// The 16.16 form in which reports echo times.
fn middle_bits(time: u64) -> u32 {
    (time >> 16) as u32
}

/// What a sink says of its reception.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Feedback {
    /// The packets that it has lost in all.
    pub lost: u32,
    /// Present once it has had a sender report.
    pub round_trip: Option<Duration>,
}

/// A source's half of RTCP.
#[derive(Debug)]
pub struct SenderReports {
    started: Instant,
    since_1900: Duration,
}

impl SenderReports {
    /// `wall` is the time of day at `now`.
    pub fn new(wall: SystemTime, now: Instant) -> Self {
        let unix = wall.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self { started: now, since_1900: unix + Duration::from_secs(2_208_988_800) }
    }

    fn ntp(&self, now: Instant) -> u64 {
        fixed_point(self.since_1900 + now.saturating_duration_since(self.started))
    }

    /// A sender report. `reading` is the media clock at `now`.
    pub fn write(&self, stream: &Packetizer, reading: Timestamp, now: Instant) -> Option<Bytes> {
        let report = SenderReport::builder(stream.ssrc())
            .ntp_timestamp(self.ntp(now))
            .rtp_timestamp(reading.ticks() as u32)
            .packet_count(stream.packets() as u32)
            .octet_count(stream.payload_bytes() as u32);
        compound(report, stream.ssrc())
    }

    /// Reads what a datagram says about `stream`, if anything.
    pub fn read(&self, datagram: &[u8], stream: &Packetizer, now: Instant) -> Option<Feedback> {
        let ours = |block: &ReportBlock<'_>| block.ssrc() == stream.ssrc();
        let block = packets(datagram).find_map(|packet| match packet {
            rtcp_types::Packet::Rr(report) => report.report_blocks().find(ours),
            rtcp_types::Packet::Sr(report) => report.report_blocks().find(ours),
            _ => None,
        })?;
        let (sent, held) = (
            block.last_sender_report_timestamp(),
            block.delay_since_last_sender_report_timestamp(),
        );
        let flight =
            middle_bits(self.ntp(now)).wrapping_sub(sent).checked_sub(held).filter(|_| sent != 0);
        let round_trip =
            flight.map(|flight| Duration::from_micros((u64::from(flight) * 1_000_000) >> 16));
        // The count is signed, and duplicates can make it negative.
        let lost = Some(block.cumulative_lost()).filter(|lost| *lost < 1 << 23).unwrap_or(0);
        Some(Feedback { lost, round_trip })
    }
}

/// A sink's half of RTCP.
#[derive(Debug)]
pub struct ReceiverReports {
    ssrc: u32,
    started: Instant,
    transit: Option<u32>,
    /// In 90 kHz ticks, times 16.
    jitter: u64,
    last_sender_report: Option<(u32, Instant)>,
    reported: ReceptionCounts,
}

impl ReceiverReports {
    /// `ssrc` names this sink, and should be random.
    pub fn new(ssrc: u32, now: Instant) -> Self {
        Self {
            ssrc,
            started: now,
            transit: None,
            jitter: 0,
            last_sender_report: None,
            reported: ReceptionCounts::default(),
        }
    }

    /// Notes a packet's arrival, for the jitter estimate of appendix A.8.
    pub fn arrived(&mut self, packet: &Packet, now: Instant) {
        let arrival = Timestamp::after(now.saturating_duration_since(self.started)).ticks() as u32;
        let transit = arrival.wrapping_sub(packet.timestamp);
        if let Some(last) = self.transit.replace(transit) {
            self.jitter = self.jitter
                + u64::from((transit.wrapping_sub(last) as i32).unsigned_abs())
                - (self.jitter + 8) / 16;
        }
    }

    /// Takes an RTCP datagram from the source.
    pub fn read(&mut self, datagram: &[u8], now: Instant) {
        for packet in packets(datagram) {
            if let rtcp_types::Packet::Sr(report) = packet {
                self.last_sender_report = Some((middle_bits(report.ntp_timestamp()), now));
            }
        }
    }

    /// A receiver report on the time since the last one.
    pub fn write(&mut self, reception: &Reorderer, now: Instant) -> Option<Bytes> {
        let counts = reception.counts();
        let before = std::mem::replace(&mut self.reported, counts);
        let (lost, received) = (counts.lost - before.lost, counts.packets - before.packets);
        let (echo, held) = self.last_sender_report.map_or((0, 0), |(echo, arrived)| {
            (echo, middle_bits(fixed_point(now.saturating_duration_since(arrived))))
        });
        let mut report = ReceiverReport::builder(self.ssrc);
        if let Some((ssrc, highest)) = reception.position() {
            let block = ReportBlock::builder(ssrc)
                .fraction_lost((lost * 256 / (lost + received).max(1)).min(255) as u8)
                .cumulative_lost(counts.lost.min(0x7f_ffff) as u32)
                .extended_sequence_number(highest as u32)
                .interarrival_jitter((self.jitter / 16) as u32)
                .last_sender_report_timestamp(echo)
                .delay_since_last_sender_report_timestamp(held);
            report = report.add_report_block(block);
        }
        compound(report, self.ssrc)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exchange_of_reports_gives_the_loss_and_the_round_trip() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let (mut stream, mut reception) = (Packetizer::new(7, 100), Reorderer::default());
        let source =
            SenderReports::new(SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30), start);
        let mut sink = ReceiverReports::new(8, start);
        let datagrams = stream.packetize(&[0x47; 188 * 28], false, Timestamp::new(0));
        for index in [0, 1, 3] {
            reception.push(Packet::parse(&datagrams[index]).unwrap(), start);
        }
        reception.flush();

        sink.read(&source.write(&stream, Timestamp::new(0), at(0)).unwrap(), at(10));
        let report = sink.write(&reception, at(500)).unwrap();
        assert_eq!(
            report[..20],
            [0x81, 201, 0, 7, 0, 0, 0, 8, 0, 0, 0, 7, 64, 0, 0, 1, 0, 0, 0, 103]
        );
        let feedback = source.read(&report, &stream, at(515)).unwrap();
        assert_eq!((feedback.lost, feedback.round_trip.unwrap().as_millis()), (1, 25));
        assert_eq!(source.read(&report, &Packetizer::new(9, 0), at(515)), None);
    }
}
