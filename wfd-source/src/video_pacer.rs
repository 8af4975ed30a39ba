//! When pictures go out.
//!
//! Each picture uses up one slot of the mode's rate, and may go up to a slot early. So a change on
//! the screen never waits for a tick, even just after a repeat, and the rate still holds.

use std::time::{Duration, Instant};

use wfd_hw::Captured;

use crate::medium::Format;
use crate::repeater_source::Pacer;

pub(crate) struct VideoPacer<F> {
    interval: Duration,
    last: Option<F>,
    /// When `last` was captured, until it has gone out.
    fresh: Option<Instant>,
    next_slot: Option<Instant>,
    repeat_at: Option<Instant>,
}

impl<F> VideoPacer<F> {
    pub fn new(interval: Duration) -> Self {
        Self { interval, last: None, fresh: None, next_slot: None, repeat_at: None }
    }
}

impl<F: Clone> Pacer<F> for VideoPacer<F> {
    fn start(&mut self, now: Instant) {
        (self.fresh, self.repeat_at) = (None, Some(now + self.interval));
    }

    fn push(&mut self, captured: Captured<F>) {
        (self.last, self.fresh) = (Some(captured.frame), Some(captured.at));
    }

    fn pop(&mut self, now: Instant) -> Option<Captured<F>> {
        let (at, patience) = match self.fresh.take() {
            // Half a slot of patience, so that a screen that is a little late costs no repeat.
            Some(captured) => (captured, self.interval / 2),
            None => {
                let due = self.deadline().filter(|due| *due <= now)?;
                (if now - due < self.interval { due } else { now }, Duration::ZERO)
            }
        };
        let slot = self.next_slot.map_or(at, |slot| slot.max(at));
        self.next_slot = Some(slot + self.interval);
        self.repeat_at =
            self.next_slot.max(Some(at.max(now - self.interval) + self.interval + patience));
        Some(Captured { frame: self.last.clone()?, at: slot })
    }

    fn deadline(&self) -> Option<Instant> {
        self.repeat_at.filter(|_| self.last.is_some())
    }

    fn opens_at(&self, now: Instant) -> Instant {
        self.next_slot.map_or(now, |slot| slot - self.interval)
    }

    fn set_format(&mut self, format: Format) {
        if let Format::Video(format) = format {
            self.interval = format.mode.frame_interval();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays ten seconds at 50 pictures a second. Returns each one's change, sending and time stamp.
    fn play(mut next_change: impl FnMut(u64) -> u64) -> Vec<[u64; 3]> {
        let (origin, mut pacer) = (Instant::now(), VideoPacer::new(Duration::from_millis(20)));
        let (mut change, mut waiting, mut sent) = (0, None, Vec::new());
        pacer.start(origin);
        for ms in 0..10_000 {
            let now = origin + Duration::from_millis(ms);
            if ms == change {
                (waiting, change) = (Some(ms), next_change(ms));
            }
            if let Some(frame) = waiting.take_if(|_| pacer.opens_at(now) <= now) {
                pacer.push(Captured { frame, at: now });
            }
            while let Some(out) = pacer.pop(now) {
                sent.push([out.frame, ms, (out.at - origin).as_millis() as u64]);
            }
        }
        sent
    }

    #[test]
    fn a_still_screen_keeps_the_rate_and_a_change_never_waits() {
        let sent = play(|ms| ms + 333);
        assert!((490..=501).contains(&sent.len()), "{}", sent.len());
        assert!(
            (0..10_000)
                .step_by(333)
                .all(|change| sent.iter().any(|out| out[..2] == [change, change]))
        );
    }

    #[test]
    fn a_screen_at_the_modes_rate_is_neither_repeated_nor_held_up_by_jitter() {
        let mut random = fastrand::Rng::with_seed(1);
        let sent = play(|ms| (ms / 20 + 1) * 20 + random.u64(0..8));
        assert_eq!(sent.len(), 500);
        assert!(sent.iter().all(|out| out[0] == out[1]));
    }

    #[test]
    fn whatever_the_screen_does_stamps_are_a_slot_apart_and_near_the_clock() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let sent = play(|ms| ms + random.u64(1..2 + seed * 4));
            assert!(
                sent.windows(2).all(|pair| (20..=30).contains(&(pair[1][2] - pair[0][2]))),
                "seed {seed}"
            );
            assert!(sent.iter().all(|out| (out[1]..=out[1] + 20).contains(&out[2])), "seed {seed}");
        }
    }
}
