//! A source's RTP: pacing, resends, reports, and the bitrate that follows from them.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;

use super::feedback::{self, Note};
use super::rate::RateControl;
use super::{Feedback, Packetizer, SenderReports};
use crate::format::Bitrate;
use crate::time::MediaClock;

const REPORT_PERIOD: Duration = Duration::from_secs(1);
/// What is kept for resending: so long, and so many packets.
const HISTORY: (Duration, usize) = (Duration::from_secs(1), 8192);
/// This much of the bitrate goes at once, which is more than an ordinary frame at any rate. The
/// rest of a larger one goes at a multiple of the bitrate.
const BURST: Duration = Duration::from_millis(45);
const PACE: u32 = 4;
const PACING_STEP: Duration = Duration::from_millis(1);
/// Resends may take half of the bitrate, and this much of that at once.
const RESEND_BURST: Duration = Duration::from_millis(200);
/// While more than this waits, here or in the network, no new picture should be encoded.
const CONGESTION: Duration = Duration::from_millis(80);
/// After a loss, and at the start, the end of each burst is announced for this long.
const WARY: Duration = Duration::from_secs(10);

/// Spends time, at a rate of bytes, that may run ahead of the clock by a burst.
#[derive(Debug)]
struct Allowance(Instant);

impl Allowance {
    fn take(&mut self, bytes: usize, bits_per_second: u32, burst: Duration, now: Instant) -> bool {
        let is_open = self.0 <= now + burst;
        if is_open {
            self.0 =
                self.0.max(now) + Duration::from_secs(bytes as u64 * 8) / bits_per_second.max(1);
        }
        is_open
    }
}

#[derive(Debug)]
struct Sent {
    packet: Bytes,
    at: Instant,
    resent: Option<Instant>,
}

/// A [`Sender`]'s settings.
#[derive(Debug, Clone, Copy)]
pub struct SenderConfig {
    /// The session's clock.
    pub clock: MediaClock,
    /// The most that the video may take.
    pub ceiling: Bitrate,
    /// What the sound and the tables take.
    pub overhead: Bitrate,
    /// Whether the sink is one of ours.
    pub has_feedback: bool,
    /// Any random number.
    pub seed: u64,
}

/// What a [`Sender`] has done, and knows of the link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderCounts {
    /// Packets made.
    pub packets: u64,
    /// Their payload.
    pub bytes: u64,
    /// Packets sent again.
    pub resent: u64,
    /// The sink's last report.
    pub feedback: Option<Feedback>,
}

/// Takes a transport stream, and gives RTP and RTCP packets when they are due.
#[derive(Debug)]
pub struct Sender {
    config: SenderConfig,
    packetizer: Packetizer,
    reports: SenderReports,
    rate: RateControl,
    unsent: VecDeque<(Bytes, Instant)>,
    resends: Vec<Bytes>,
    history: VecDeque<Sent>,
    pacing: Allowance,
    resending: Allowance,
    resent: u64,
    feedback: Option<Feedback>,
    wary_until: Instant,
    next_report: Instant,
}

fn sequence_of(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[2], packet[3]])
}

impl Sender {
    /// `wall` is the time of day at `now`.
    pub fn new(config: SenderConfig, wall: SystemTime, now: Instant) -> Self {
        Self {
            // Far from the wrap, which some sinks mishandle, for a while.
            packetizer: Packetizer::new((config.seed as u32).max(1), (config.seed >> 50) as u16),
            reports: SenderReports::new(wall, now),
            rate: RateControl::new(config.ceiling, config.overhead, now),
            config,
            unsent: VecDeque::new(),
            resends: Vec::new(),
            history: VecDeque::new(),
            pacing: Allowance(now),
            resending: Allowance(now),
            resent: 0,
            feedback: None,
            wary_until: now + WARY,
            next_report: now,
        }
    }

    /// Takes whole transport packets. The last RTP packet has the marker if `marker` is set.
    pub fn push(&mut self, stream: &[u8], marker: bool, now: Instant) {
        let packets = self.packetizer.packetize(stream, marker, self.config.clock.reading(now));
        self.unsent.extend(packets.into_iter().map(|packet| (packet, now)));
    }

    /// What to send on the RTP transport now. Call it after every other call.
    pub fn poll_packets(&mut self, now: Instant) -> Vec<Bytes> {
        let (mut packets, pace) =
            (std::mem::take(&mut self.resends), self.rate.total().saturating_mul(PACE));
        let resends = packets.len();
        while let Some((mut packet, made)) = self
            .unsent
            .pop_front_if(|(packet, _)| self.pacing.take(packet.len(), pace, BURST / PACE, now))
        {
            if now >= made + PACING_STEP / 2 {
                let stamp = (self.config.clock.reading(now).ticks() as u32).to_be_bytes();
                packet = [&packet[..4], &stamp, &packet[8..]].concat().into();
            }
            self.rate.sent(packet.len());
            self.history.push_back(Sent { packet: packet.clone(), at: now, resent: None });
            packets.push(packet);
        }
        while self.history.len() > HISTORY.1
            || self.history.front().is_some_and(|sent| sent.at + HISTORY.0 < now)
        {
            self.history.pop_front();
        }
        // Without this, the loss of a frame's last packet would show only with the next frame.
        if let Some(last) = packets[resends..]
            .last()
            .filter(|_| self.config.has_feedback && self.unsent.is_empty() && now < self.wary_until)
        {
            packets.push(feedback::write_tail(
                self.packetizer.ssrc(),
                sequence_of(last),
                self.round_trip(),
            ));
        }
        packets
    }

    /// A sender report, when one is due.
    pub fn poll_report(&mut self, now: Instant) -> Option<Bytes> {
        if now < self.next_report {
            return None;
        }
        // The first reports give the round-trip time that resends are timed by.
        self.next_report = now
            + if self.config.has_feedback && self.round_trip().is_none() {
                REPORT_PERIOD / 10
            } else {
                REPORT_PERIOD
            };
        self.rate.tick(now);
        self.reports.write(&self.packetizer, self.config.clock.reading(now), now)
    }

    /// When to poll again.
    pub fn deadline(&self) -> Instant {
        let paced = self.unsent.front().and_then(|_| self.pacing.0.checked_sub(BURST / PACE));
        paced.map_or(self.next_report, |paced| self.next_report.min(paced + PACING_STEP))
    }

    fn round_trip(&self) -> Option<Duration> {
        self.feedback?.round_trip
    }

    fn resend(&mut self, sequence: u16, now: Instant) {
        // Any sooner, and the request was on its way before the last resend could arrive.
        let spacing = self.round_trip().unwrap_or_default() / 2;
        let at = self
            .history
            .front()
            .map_or(0, |first| sequence.wrapping_sub(sequence_of(&first.packet)));
        if let Some(sent) = self
            .history
            .get_mut(at.into())
            .filter(|sent| sent.resent.is_none_or(|last| last + spacing < now))
            && self.resending.take(sent.packet.len(), self.rate.total() / 2, RESEND_BURST, now)
        {
            sent.resent = Some(now);
            self.resends.push(sent.packet.clone());
            (self.resent, self.wary_until) = (self.resent + 1, now + WARY);
        }
    }

    /// Takes an RTCP packet from the sink.
    pub fn handle_rtcp(&mut self, datagram: &[u8], now: Instant) {
        if let Some(report) = self.reports.read(datagram, &self.packetizer, now) {
            self.feedback =
                Some(Feedback { round_trip: report.round_trip.or(self.round_trip()), ..report });
            if !self.config.has_feedback {
                self.rate.plain_report(report, self.packetizer.packets(), now);
            }
        }
        for note in feedback::read(datagram) {
            match note {
                Note::Missing(ssrc, sequences) if ssrc == self.packetizer.ssrc() => {
                    sequences.into_iter().for_each(|sequence| self.resend(sequence, now))
                }
                Note::Arrivals(arrivals) if self.config.has_feedback => {
                    self.rate.arrivals(arrivals, self.round_trip().unwrap_or_default(), now)
                }
                Note::Late(lateness) => self.rate.late(lateness, now),
                _ => {}
            }
        }
    }

    /// The socket still holds so many bytes from earlier, or has failed to take a packet.
    pub fn handle_backlog(&mut self, bytes: usize, has_failed: bool, now: Instant) {
        self.rate.backlog(bytes, has_failed, now);
    }

    /// The socket has fallen so far behind that frames are dropped.
    pub fn handle_stall(&mut self, now: Instant) {
        self.rate.step_down(now);
    }

    /// The video has a new ceiling, as after a change of mode.
    pub fn set_ceiling(&mut self, ceiling: Bitrate) {
        self.rate.set_ceiling(ceiling);
    }

    /// The bitrate for the video now.
    pub fn bitrate(&self) -> Bitrate {
        self.rate.video()
    }

    /// Whether pictures should be skipped for now, to let a queue drain.
    pub fn is_congested(&self, now: Instant) -> bool {
        self.unsent.front().is_some_and(|(_, made)| *made + CONGESTION < now)
            || self.rate.queue_delay(now) > CONGESTION
    }

    /// The counts so far.
    pub fn counts(&self) -> SenderCounts {
        SenderCounts {
            packets: self.packetizer.packets(),
            bytes: self.packetizer.payload_bytes(),
            resent: self.resent,
            feedback: self.feedback,
        }
    }
}
