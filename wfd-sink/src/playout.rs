//! When each frame is due.

use std::time::{Duration, Instant};

use wfd_protocol::params::Latency;
use wfd_protocol::time::Timestamp;

/// A frame that is this much later than its delay allows shows a jump in the source's clock.
const JUMP: Duration = Duration::from_millis(500);

/// Ties the source's time stamps to this machine's clock, by the frame that came soonest.
#[derive(Default)]
pub(crate) struct Playout {
    delay: Duration,
    anchor: Option<(Timestamp, Instant)>,
}

impl Playout {
    /// Within what Microsoft allows each mode: 50, 100 and 500 ms from source to screen.
    pub fn set_latency(&mut self, latency: Latency) {
        self.delay = Duration::from_millis(match latency {
            Latency::Low => 0,
            Latency::Normal => 50,
            Latency::High => 400,
        });
    }

    /// Never more than the delay after `now`.
    pub fn due(&mut self, pts: Option<Timestamp>, now: Instant) -> Instant {
        let Some(pts) = pts else { return now };
        let expected = self.anchor.and_then(|(stamp, at)| match pts.since(stamp) {
            Some(after) => at.checked_add(after),
            None => at.checked_sub(stamp.since(pts)?),
        });
        let expected = expected
            .filter(|expected| (*expected..*expected + self.delay + JUMP).contains(&now))
            .unwrap_or(now);
        self.anchor = Some((pts, expected));
        expected + self.delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bursts_come_out_evenly_and_a_jump_holds_nothing_up() {
        let (origin, mut playout, ms) = (Instant::now(), Playout::default(), Duration::from_millis);
        playout.set_latency(Latency::High);
        let mut due = |pts, arrival| {
            (playout.due(Some(Timestamp::after(ms(pts))), origin + ms(arrival)) - origin)
                .as_millis()
        };
        assert_eq!(
            [due(5000, 0), due(5100, 300), due(5200, 300), due(5300, 300)],
            [400, 500, 600, 700]
        );
        assert_eq!([due(90_000, 400), due(100, 500), due(200, 650)], [800, 900, 1000]);
    }
}
