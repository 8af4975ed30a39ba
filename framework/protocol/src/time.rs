//! The 90 kHz clock of the transport stream and of RTP.

use std::time::{Duration, Instant};

/// A 33-bit count of 90 kHz ticks, which wraps every 26.5 hours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timestamp(u64);

impl Timestamp {
    /// Ticks in a second.
    pub const RATE: u64 = 90_000;
    const BITS: u32 = 33;

    /// The low 33 bits of `ticks`.
    pub fn new(ticks: u64) -> Self {
        Self(ticks & ((1 << Self::BITS) - 1))
    }

    /// The time stamp nearest to `elapsed`.
    pub fn after(elapsed: Duration) -> Self {
        Self::new(((elapsed.as_nanos() * 9 + 50_000) / 100_000) as u64)
    }

    /// The count.
    pub fn ticks(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is, across a wrap; `None` if it is before.
    pub fn since(self, earlier: Self) -> Option<Duration> {
        let ticks = Self::new(self.0.wrapping_sub(earlier.0)).0;
        (ticks >> (Self::BITS - 1) == 0).then(|| Duration::from_nanos(ticks * 100_000 / 9))
    }
}

/// A source's one clock, from which PCR, RTP time and every track's PTS are read.
#[derive(Debug, Clone, Copy)]
pub struct MediaClock {
    origin: Instant,
    lead: Duration,
}

impl MediaClock {
    /// A clock that starts at `origin`. A frame's PTS is `lead` after its capture, so that it has
    /// arrived by then; a sink that obeys PTS adds that much delay.
    pub fn new(origin: Instant, lead: Duration) -> Self {
        Self { origin, lead }
    }

    /// The clock's reading at `now`.
    pub fn reading(&self, now: Instant) -> Timestamp {
        Timestamp::after(now.saturating_duration_since(self.origin))
    }

    /// The PTS of a frame captured at `captured`.
    pub fn pts(&self, captured: Instant) -> Timestamp {
        self.reading(captured + self.lead)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn differences_survive_the_wrap() {
        let (before, after) = (Timestamp::new((1 << 33) - 450), Timestamp::new((1 << 33) + 450));
        assert_eq!(after.ticks(), 450);
        assert_eq!(after.since(before), Some(Duration::from_millis(10)));
        assert_eq!(before.since(after), None);
    }
}
