//! The bitrate that a link carries.
//!
//! With one of our sinks it goes by delay, as WebRTC does: a standing queue shows in the least
//! transit time of recent packets, and while there is one, the rate of arrival is the link's. Loss
//! that resends make up for changes nothing. With other sinks it steps by their reports and by the socket's own queue.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Feedback;
use super::feedback::Arrivals;
use crate::format::Bitrate;
use crate::time::Timestamp;

/// The least that the video is given, unless its ceiling is lower.
pub const FLOOR: Bitrate = Bitrate::new(300_000);

/// The stream's headers, for each bit of video.
const FRAMING: f64 = 1.05;
/// Above the first, a queue is building. Below the second, there is room to probe.
const QUEUE: (Duration, Duration) = (Duration::from_millis(20), Duration::from_millis(8));
/// The empty link's transit time is the least of so many seconds, which also follows clock drift.
const BASE_SECONDS: usize = 6;
/// How far back the queue, and the rate of arrival, are looked at, in 90 kHz ticks.
const QUEUE_WINDOW: u32 = 70 * 90;
const RATE_WINDOW: u32 = 150 * 90;
/// Arrivals that are further apart than this had an outage between them.
const OUTAGE: u32 = 120 * 90;
/// The link is full if less than this share of what is sent arrives, two seconds running.
const SHORTFALL: f64 = 0.9;
const BACK_OFF: f64 = 0.85;
/// The growth in a second: near the rate at which the link last filled, and away from it.
const PROBING: (f64, f64) = (0.08, 0.5);
/// Without our feedback: how long trouble, and its absence, last before a step.
const TROUBLE: Duration = Duration::from_secs(1);
const CALM: Duration = Duration::from_secs(8);
const STEPS: (f64, f64) = (0.6, 1.5);

#[derive(Debug)]
pub(super) struct RateControl {
    /// In bits a second, all for the whole stream but the ceiling.
    ceiling: f64,
    overhead: f64,
    total: f64,
    capacity: Option<f64>,
    /// The least transit of each recent second, the newest last.
    bases: VecDeque<u32>,
    recent: VecDeque<Arrivals>,
    queue: Option<(Duration, Instant)>,
    hold_until: Instant,
    sent_bytes: usize,
    /// The bytes that have arrived since the last tick; `None` after an outage.
    arrived_bytes: Option<u32>,
    was_short: bool,
    /// Whether the last second used enough of the rate to say anything about a higher one.
    is_busy: bool,
    last_tick: Instant,
    troubled_since: Option<Instant>,
    calm_since: Instant,
    least_round_trip: Option<Duration>,
    /// The packets sent and lost by the last plain report.
    reported: (u64, u32),
}

fn earlier(a: u32, b: u32) -> u32 {
    if (a.wrapping_sub(b) as i32) < 0 { a } else { b }
}

impl RateControl {
    pub fn new(ceiling: Bitrate, overhead: Bitrate, now: Instant) -> Self {
        let mut this = Self {
            ceiling: ceiling.bits_per_second().into(),
            overhead: overhead.bits_per_second().into(),
            total: 0.0,
            capacity: None,
            bases: VecDeque::new(),
            recent: VecDeque::new(),
            queue: None,
            hold_until: now,
            sent_bytes: 0,
            arrived_bytes: None,
            was_short: false,
            is_busy: true,
            last_tick: now,
            troubled_since: None,
            calm_since: now,
            least_round_trip: None,
            reported: (0, 0),
        };
        this.set(f64::MAX);
        this
    }

    fn set(&mut self, total: f64) {
        let whole = |video: f64| video * FRAMING + self.overhead;
        self.total = total
            .clamp(whole(self.ceiling.min(FLOOR.bits_per_second().into())), whole(self.ceiling));
    }

    pub fn set_ceiling(&mut self, ceiling: Bitrate) {
        self.ceiling = ceiling.bits_per_second().into();
        self.set(if self.capacity.is_some() { self.total } else { f64::MAX });
    }

    pub fn total(&self) -> u32 {
        self.total as u32
    }

    /// The sound keeps its share to the last.
    pub fn video(&self) -> Bitrate {
        Bitrate::new(((self.total - self.overhead) / FRAMING).round() as u32)
    }

    /// What waits in the network, if the sink has said so lately.
    pub fn queue_delay(&self, now: Instant) -> Duration {
        self.queue
            .filter(|(_, told)| now < *told + Duration::from_millis(200))
            .map_or(Duration::ZERO, |(delay, _)| delay)
    }

    pub fn sent(&mut self, bytes: usize) {
        self.sent_bytes += bytes;
    }

    /// To be called about once a second.
    pub fn tick(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.last_tick).as_secs_f64();
        if elapsed < 0.9 {
            return;
        }
        let sending = std::mem::take(&mut self.sent_bytes) as f64 * 8.0 / elapsed;
        (self.is_busy, self.last_tick) = (sending > self.total / 2.0, now);
        // Resends make up for random loss. What they cannot is a full link with too short a queue to show.
        let arriving = self.arrived_bytes.replace(0).map(|bytes| f64::from(bytes) * 8.0 / elapsed);
        let short = arriving
            .filter(|arriving| self.is_busy && (1.0..sending * SHORTFALL).contains(arriving));
        if let (true, Some(arriving)) =
            (std::mem::replace(&mut self.was_short, short.is_some()), short)
        {
            self.set(self.total.min(arriving * BACK_OFF));
            (self.capacity, self.hold_until, self.was_short) =
                (Some(arriving), now + TROUBLE, false);
        }
        self.bases.extend(self.recent.back().map(|last| last.least_transit));
        self.bases.drain(..self.bases.len().saturating_sub(BASE_SECONDS));
        if self.bases.is_empty() && self.calm_since + CALM <= now {
            self.calm_since = now;
            self.set(self.total * STEPS.1);
        }
    }

    pub fn arrivals(&mut self, news: Arrivals, round_trip: Duration, now: Instant) {
        match self.recent.back().map(|last| news.at.wrapping_sub(last.at) as i32) {
            Some(-90_000..=0) => return,
            Some(gap) if gap as u32 > OUTAGE => {
                (self.recent, self.arrived_bytes) = (VecDeque::new(), None)
            }
            _ => {}
        }
        let fresh = self.recent.back().map_or(0, |last| news.bytes.wrapping_sub(last.bytes));
        self.arrived_bytes = self.arrived_bytes.map(|bytes| bytes.saturating_add(fresh));
        self.recent.push_back(news);
        while self.recent.len() > 64
            || self
                .recent
                .get(1)
                .is_some_and(|second| news.at.wrapping_sub(second.at) >= RATE_WINDOW)
        {
            self.recent.pop_front();
        }
        match self.bases.back_mut() {
            Some(base) => *base = earlier(*base, news.least_transit),
            None => self.bases.push_back(news.least_transit),
        }
        let base = self.bases.iter().copied().fold(news.least_transit, earlier);
        let lately = self
            .recent
            .iter()
            .filter(|own| news.at.wrapping_sub(own.at) < QUEUE_WINDOW)
            .map(|own| own.least_transit);
        let queued =
            Timestamp::new(lately.fold(news.least_transit, earlier).wrapping_sub(base).into());
        let queue = queued.since(Timestamp::new(0)).unwrap_or_default();
        let (before, told) = self.queue.replace((queue, now)).unwrap_or((queue, now));

        let first = self.recent[0];
        let span = f64::from(news.at.wrapping_sub(first.at)) / Timestamp::RATE as f64;
        if queue > QUEUE.0 && queue >= before && now >= self.hold_until && span >= 0.06 {
            let arriving = f64::from(news.bytes.wrapping_sub(first.bytes)) * 8.0 / span;
            // The longer the queue, the more of the link is left for it to drain by.
            let lower = arriving * (BACK_OFF - queue.as_secs_f64().min(0.25));
            self.set(lower.clamp(self.total / 4.0, self.total));
            (self.capacity, self.hold_until) = (
                Some(arriving.max(self.total)),
                now + round_trip.min(TROUBLE) / 2 + Duration::from_millis(100),
            );
        } else if queue < QUEUE.1 && now >= self.hold_until {
            let share = self.capacity.map_or(f64::MAX, |capacity| self.total / capacity);
            let growth =
                if (BACK_OFF - 0.05..1.1).contains(&share) || (!self.is_busy && share > 1.0) {
                    PROBING.0
                } else {
                    PROBING.1
                };
            self.set(
                self.total
                    * (1.0 + growth * now.saturating_duration_since(told).as_secs_f64().min(0.1)),
            );
        }
    }

    pub fn step_down(&mut self, now: Instant) {
        self.calm_since = now;
        if now >= self.hold_until {
            (self.capacity, self.hold_until) = (Some(self.total), now + TROUBLE);
            self.set(self.total * STEPS.0);
        }
    }

    pub fn backlog(&mut self, bytes: usize, has_failed: bool, now: Instant) {
        if !has_failed && (bytes as f64 * 8.0) < self.total * QUEUE.0.as_secs_f64() {
            self.troubled_since = None;
            return;
        }
        self.calm_since = now;
        // Our own sink's word is better, as long as it comes.
        let is_told = self.queue.is_some_and(|(_, told)| now < told + TROUBLE);
        if *self.troubled_since.get_or_insert(now) + TROUBLE <= now && !is_told {
            self.step_down(now);
        }
    }

    /// A queue shows in the round trip. Only heavy loss is taken for a queue that is too short to.
    pub fn plain_report(&mut self, report: Feedback, sent: u64, now: Instant) {
        let before = std::mem::replace(&mut self.reported, (sent, report.lost));
        let is_lossy =
            u64::from(report.lost.saturating_sub(before.1)) * 5 > (sent - before.0).max(50);
        // It creeps up, so that a longer path is not a queue for ever.
        let least = self.least_round_trip.map(|least| least + Duration::from_millis(1));
        self.least_round_trip = least.into_iter().chain(report.round_trip).min();
        if is_lossy
            || report.round_trip.zip(least).is_some_and(|(time, least)| time > least + QUEUE.0 * 3)
        {
            self.step_down(now);
        }
    }

    /// Android's own threshold.
    pub fn late(&mut self, lateness: Duration, now: Instant) {
        if lateness > Duration::from_millis(300) {
            self.step_down(now);
        }
    }
}
