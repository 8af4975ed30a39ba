//! When each frame is due.

use std::time::{Duration, Instant};

use wfd_protocol::params::Latency;
use wfd_protocol::time::Timestamp;

/// A frame that is this much later than its delay allows shows a jump in the source's clock.
const JUMP: Duration = Duration::from_millis(500);

/// The tie slips by one part in this many, so that it follows a slower clock as well as a faster.
const CREEP: u32 = 2000;
const SOUND_LEAD: Duration = Duration::from_millis(25);

/// Ties the source's time stamps to this machine's clock, by the frame that came soonest.
#[derive(Default)]
pub(crate) struct Playout {
    delay: Duration,
    device_delay: Duration,
    anchor: Option<(Timestamp, Instant)>,
    last_arrival: Option<Instant>,
}

impl Playout {
    /// Within what Microsoft allows each mode: 50, 100 and 500 ms from source to screen.
    pub fn set_latency(&mut self, latency: Latency) {
        self.delay = Duration::from_millis(match latency {
            Latency::Normal => 50,
            Latency::High => 400,
            _ => 0,
        });
    }

    /// A slow device, such as a Bluetooth speaker, gets its sound earlier. Small changes are noise.
    pub fn set_device_delay(&mut self, delay: Duration) {
        if delay.abs_diff(self.device_delay) > SOUND_LEAD {
            self.device_delay = delay;
        }
    }

    /// When a frame would have come with no delay at all.
    pub fn expected(&self, pts: Timestamp) -> Option<Instant> {
        let (stamp, at) = self.anchor?;
        pts.since(stamp)
            .map_or_else(|| at.checked_sub(stamp.since(pts)?), |after| at.checked_add(after))
    }

    fn due(&mut self, pts: Option<Timestamp>, now: Instant) -> Instant {
        let Some(pts) = pts else { return now };
        let creep = self
            .last_arrival
            .replace(now)
            .map_or(Duration::ZERO, |last| now.saturating_duration_since(last) / CREEP);
        let is_plausible =
            |expected: &Instant| (*expected..*expected + self.delay + JUMP).contains(&now);
        let expected =
            self.expected(pts).map(|expected| expected + creep).filter(is_plausible).unwrap_or(now);
        self.anchor = Some((pts, expected));
        expected + self.delay
    }

    /// Never more than the delay after `now`.
    pub fn picture_due(&mut self, pts: Option<Timestamp>, now: Instant) -> Instant {
        self.due(pts, now)
    }

    /// Sound goes to its decoder early, by what it then waits before the speaker.
    pub fn sound_due(&mut self, pts: Option<Timestamp>, now: Instant) -> Instant {
        self.due(pts, now) - self.delay.min(SOUND_LEAD + self.device_delay)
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
            (playout.picture_due(Some(Timestamp::after(ms(pts))), origin + ms(arrival)) - origin)
                .as_millis()
        };
        assert_eq!(
            [due(5000, 0), due(5100, 300), due(5200, 300), due(5300, 300)],
            [400, 500, 600, 700]
        );
        assert_eq!([due(90_000, 400), due(100, 500), due(200, 650)], [800, 900, 1000]);
    }
}
