//! A sink's RTP: order, asking for what is missing, and reports.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::feedback::{self, Arrivals, Note};
use super::{GIVE_UP, Ordered, Packet, ReceiverReports, ReceptionCounts, Reorderer};
use crate::time::Timestamp;

const REPORT_PERIOD: Duration = Duration::from_secs(1);
const ARRIVALS_PERIOD: Duration = Duration::from_millis(25);
const USUAL_ROUND_TRIP: Duration = Duration::from_millis(20);
const LEAST_RETRY: Duration = Duration::from_millis(4);
/// The longest wait for a source that resends, and the wait for one that never does, which is only
/// for packets that were overtaken.
const PATIENCE: (Duration, Duration) = (Duration::from_millis(400), Duration::from_millis(15));
/// So many gaps in a row without a repair show that a source never resends.
const HOPELESS: u32 = 4;
/// A gap of more packets and more 90 kHz ticks than this is mended sooner by a key frame.
const OUTAGE: (u16, u32) = (32, 150 * 90);
const MAX_MISSING: usize = 1024;

#[derive(Debug)]
struct Missing {
    sequence: u16,
    noticed: Instant,
    /// `None` once it is given up. Its coming even then shows that the source resends, and how fast.
    ask_at: Option<Instant>,
}

/// The newest packet that is known to have been sent.
#[derive(Debug, Clone, Copy)]
struct Front {
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
}

/// Takes whatever comes from a source, and gives packets in order and RTCP when it is due.
#[derive(Debug)]
pub struct Receiver {
    ssrc: u32,
    started: Instant,
    /// Whether the source is one of ours.
    has_feedback: bool,
    reorderer: Reorderer,
    reports: ReceiverReports,
    front: Option<Front>,
    missing: VecDeque<Missing>,
    round_trip: Option<Duration>,
    unrepaired_gaps: u32,
    recovered: u64,
    unreadable: u64,
    bytes: u32,
    arrivals: Option<Arrivals>,
    next_arrivals: Instant,
    /// The least and the greatest transit time since the last report, and the least of all.
    transits: Option<(u32, u32)>,
    base_transit: Option<u32>,
    next_report: Instant,
}

impl Receiver {
    /// `ssrc` names this sink, and should be random.
    pub fn new(ssrc: u32, now: Instant) -> Self {
        Self {
            ssrc,
            started: now,
            has_feedback: false,
            reorderer: Reorderer::default(),
            reports: ReceiverReports::new(ssrc, now),
            front: None,
            missing: VecDeque::new(),
            round_trip: None,
            unrepaired_gaps: 0,
            recovered: 0,
            unreadable: 0,
            bytes: 0,
            arrivals: None,
            next_arrivals: now,
            transits: None,
            base_transit: None,
            next_report: now + REPORT_PERIOD,
        }
    }

    /// The source is one of ours, and wants to hear of arrivals.
    pub fn give_feedback(&mut self) {
        self.has_feedback = true;
    }

    /// Only for as long as a repair can still come.
    fn patience(&self) -> Duration {
        match self.round_trip {
            _ if self.unrepaired_gaps >= HOPELESS && !self.has_feedback => PATIENCE.1,
            Some(time) => (time * 4 + GIVE_UP / 2).clamp(GIVE_UP, PATIENCE.0),
            None => GIVE_UP,
        }
    }

    fn came_after_all(&mut self, missing: Missing, now: Instant) {
        (self.recovered, self.unrepaired_gaps) =
            (self.recovered + u64::from(missing.ask_at.is_some()), 0);
        // Other sources do not say the round trip. A packet that comes sooner was only overtaken.
        let time = now.saturating_duration_since(missing.noticed);
        if !self.has_feedback && time >= LEAST_RETRY {
            self.round_trip = Some(self.round_trip.map_or(time, |mean| (mean * 3 + time) / 4));
        }
    }

    /// Every packet before `end` has been sent.
    fn note_missing(&mut self, front: Front, end: u16, now: Instant) {
        let sequences =
            (1..end.wrapping_sub(front.sequence)).map(|after| front.sequence.wrapping_add(after));
        let room = MAX_MISSING - self.missing.len();
        self.missing.extend(sequences.take(room).map(|sequence| Missing {
            sequence,
            noticed: now,
            ask_at: Some(now),
        }));
    }

    fn note_transit(&mut self, packet: &Packet, now: Instant) {
        let at = Timestamp::after(now.saturating_duration_since(self.started)).ticks() as u32;
        let transit = at.wrapping_sub(packet.timestamp);
        let least =
            |other: u32| if (transit.wrapping_sub(other) as i32) < 0 { transit } else { other };
        self.arrivals = Some(Arrivals {
            at,
            least_transit: self.arrivals.map_or(transit, |own| least(own.least_transit)),
            bytes: self.bytes,
        });
        self.transits = Some(self.transits.map_or((transit, transit), |(low, high)| {
            (least(low), if least(high) == high { transit } else { high })
        }));
        self.base_transit = Some(self.base_transit.map_or(transit, least));
    }

    fn take_packet(&mut self, packet: Packet, now: Instant) {
        let (front, own) = (
            self.front.filter(|front| front.ssrc == packet.ssrc),
            Front { ssrc: packet.ssrc, sequence: packet.sequence, timestamp: packet.timestamp },
        );
        let mut is_outage = false;
        match front.map(|front| (packet.sequence.wrapping_sub(front.sequence) as i16, front)) {
            Some((-3000..=0, _)) => {
                let at =
                    self.missing.iter().position(|missing| missing.sequence == packet.sequence);
                at.and_then(|at| self.missing.remove(at))
                    .into_iter()
                    .for_each(|missing| self.came_after_all(missing, now));
            }
            newer => {
                if let Some((ahead @ 2..=3000, front)) = newer {
                    is_outage = ahead as u16 > OUTAGE.0
                        && packet.timestamp.wrapping_sub(front.timestamp) > OUTAGE.1;
                    self.note_missing(front, packet.sequence, now);
                }
                self.front = Some(own);
                self.reports.arrived(&packet, now);
                self.note_transit(&packet, now);
            }
        }
        self.reorderer.push(packet, now);
        if is_outage {
            self.missing.clear();
            self.reorderer.flush();
        }
    }

    /// Takes RTP or RTCP, which are told apart as RFC 5761 does, since sources differ in their use
    /// of ports and channels.
    pub fn handle_datagram(&mut self, datagram: &Bytes, now: Instant) {
        self.bytes = self.bytes.wrapping_add(datagram.len() as u32);
        if !matches!(datagram[..], [_, 192..=223, ..]) {
            return match Packet::parse(datagram) {
                Some(packet) => self.take_packet(packet, now),
                None => self.unreadable += 1,
            };
        }
        self.reports.read(datagram, now);
        for note in feedback::read(datagram) {
            if let (Note::Tail { ssrc, sequence, round_trip }, Some(front)) = (note, self.front) {
                self.round_trip = round_trip.map(|time| time.min(PATIENCE.0)).or(self.round_trip);
                if ssrc == front.ssrc
                    && (1..=OUTAGE.0).contains(&sequence.wrapping_sub(front.sequence))
                {
                    self.note_missing(front, sequence.wrapping_add(1), now);
                    self.front = Some(Front { sequence, ..front });
                }
            }
        }
    }

    /// Acts on what is due, and returns the RTCP to send. Call it after taking datagrams too.
    pub fn poll_rtcp(&mut self, now: Instant) -> Vec<Bytes> {
        let (patience, lost, mut packets) =
            (self.patience(), self.reorderer.counts().lost, Vec::new());
        self.reorderer.set_patience(patience);
        self.reorderer.handle_timeout(now);
        self.unrepaired_gaps =
            self.unrepaired_gaps.saturating_add((self.reorderer.counts().lost > lost).into());
        self.missing.retain_mut(|missing| {
            missing.ask_at.take_if(|_| missing.noticed + patience <= now);
            now < missing.noticed + PATIENCE.0
        });

        let retry = (self.round_trip.unwrap_or(USUAL_ROUND_TRIP) * 5 / 4).max(LEAST_RETRY);
        let due =
            self.missing.iter_mut().filter(|missing| missing.ask_at.is_some_and(|at| at <= now));
        let asked: Vec<u16> = due
            .map(|missing| {
                missing.ask_at = Some(now + retry);
                missing.sequence
            })
            .collect();
        packets.extend(self.front.iter().flat_map(|front| {
            asked.chunks(256).map(|some| feedback::write_missing(self.ssrc, front.ssrc, some))
        }));

        let arrivals = self.arrivals.take_if(|_| self.has_feedback && self.next_arrivals <= now);
        if arrivals.is_some() || self.next_report <= now {
            (self.next_arrivals, self.next_report) = (now + ARRIVALS_PERIOD, now + REPORT_PERIOD);
            let extra = arrivals
                .map(|arrivals| feedback::write_arrivals(self.ssrc, arrivals))
                .or_else(|| self.lateness());
            packets.extend(
                self.reports
                    .write(&self.reorderer, now)
                    .map(|report| [report, extra.unwrap_or_default()].concat().into()),
            );
        }
        packets
    }

    /// Android's report, with the queue that stood through the last second for the mean.
    fn lateness(&mut self) -> Option<Bytes> {
        let ((least, greatest), base) =
            self.transits.take().zip(self.base_transit).filter(|_| !self.has_feedback)?;
        // The base creeps up by a millisecond each time, to follow the source's clock.
        self.base_transit = Some(base.wrapping_add(90));
        let over =
            |transit: u32| Duration::from_micros(u64::from(transit.wrapping_sub(base)) * 100 / 9);
        Some(feedback::write_late(self.ssrc, over(least), over(greatest)))
    }

    /// When to call [`poll_rtcp`](Self::poll_rtcp) again.
    pub fn deadline(&self) -> Instant {
        self.missing
            .iter()
            .filter_map(|missing| missing.ask_at)
            .chain(self.reorderer.deadline())
            .fold(self.next_report, Instant::min)
    }

    /// The next packet or gap. Drain this after every other call.
    pub fn poll(&mut self) -> Option<Ordered> {
        self.reorderer.poll()
    }

    /// The counts so far.
    pub fn counts(&self) -> ReceptionCounts {
        let counts = self.reorderer.counts();
        ReceptionCounts {
            recovered: self.recovered,
            discarded: counts.discarded + self.unreadable,
            ..counts
        }
    }

    /// The round-trip time, if the source has said it or a repair has shown it.
    pub fn round_trip(&self) -> Option<Duration> {
        self.round_trip
    }
}
