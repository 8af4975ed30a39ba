//! How much sound waits before the speaker.
//!
//! It is held near a margin by playing a little faster or slower, which also follows the source's
//! clock. The margin grows when the speaker runs dry, and shrinks again afterwards.

use std::time::Duration;

/// In seconds.
const MARGIN: (f64, f64) = (0.011, 0.25);
const GROWTH: f64 = 0.02;
const SHRINKAGE_PER_SECOND: f64 = 0.002;
/// Nearer to the margin than this, samples are left as they are.
const TOLERANCE: f64 = 0.002;
/// Further above it than this, a frame is dropped.
const EXCESS: f64 = 0.12;
/// Nine cents, which is not heard as a change of pitch.
const MAX_STRETCH: f64 = 0.005;
/// The time in which an error would be made up, and the time that it is averaged over.
const RESPONSE: f64 = 2.0;
const AVERAGING: f64 = 0.5;

#[derive(Debug, PartialEq)]
pub(crate) enum Plan {
    /// After so much silence, and so much longer than it is.
    Play {
        silence: Duration,
        stretch: f64,
    },
    Drop,
}

pub(crate) struct Regulator {
    margin: f64,
    /// The mean of what waits when a frame comes; `None` before a stretch of sound.
    level: Option<f64>,
}

impl Default for Regulator {
    fn default() -> Self {
        Self { margin: MARGIN.0, level: None }
    }
}

impl Regulator {
    /// The speaker has run dry, and sound has come again after `pause`. A long one is a pause at
    /// the source, and no reason for more margin.
    pub fn ran_dry(&mut self, pause: Duration) {
        if self.level.take().is_some() && pause.as_secs_f64() < MARGIN.1 {
            self.margin = (self.margin + GROWTH).min(MARGIN.1);
        }
    }

    /// A frame of this `length` has come, and so much is still `queued`.
    pub fn plan(&mut self, queued: Duration, length: Duration) -> Plan {
        let (queued, length) = (queued.as_secs_f64(), length.as_secs_f64());
        self.margin = (self.margin - SHRINKAGE_PER_SECOND * length).max(MARGIN.0);
        if queued > self.margin + EXCESS {
            return Plan::Drop;
        }
        let Some(level) = &mut self.level else {
            self.level = Some(self.margin.max(queued));
            return Plan::Play {
                silence: Duration::from_secs_f64((self.margin - queued).max(0.0)),
                stretch: 1.0,
            };
        };
        *level += (queued - *level) * (length / AVERAGING).min(1.0);
        let error = Some(self.margin + TOLERANCE - *level)
            .filter(|error| error.abs() > TOLERANCE)
            .unwrap_or(0.0);
        Plan::Play {
            silence: Duration::ZERO,
            stretch: 1.0 + (error / RESPONSE).clamp(-MAX_STRETCH, MAX_STRETCH),
        }
    }
}

#[cfg(test)]
mod tests {
    use wfd_protocol::params::Latency;
    use wfd_protocol::time::Timestamp;

    use super::*;
    use crate::playout::Playout;

    /// AAC's frame.
    const FRAME: f64 = 1024.0 / 48_000.0;

    /// Plays so many seconds of a source whose clock is off by `drift`. A frame of sound is whole
    /// two frames after its time, and a picture at once. Returns the sound's offset for each frame.
    fn play(
        latency: Latency,
        seconds: f64,
        drift: f64,
        mut jitter: impl FnMut(f64) -> f64,
    ) -> Vec<f64> {
        let (origin, mut playout, mut regulator) =
            (std::time::Instant::now(), Playout::default(), Regulator::default());
        playout.set_latency(latency);
        let (mut heard_until, mut arrival, span) = (0.0, 0.0_f64, Duration::from_secs_f64);
        let offset = |number: u32| {
            let time = f64::from(number) * FRAME;
            // It wraps after an hour.
            let pts =
                |time: f64| Some(Timestamp::new((1 << 33) - 3600 * 90_000 + (time * 90e3) as u64));
            arrival = arrival.max((time + 2.0 * FRAME) * (1.0 + drift) + jitter(time));
            let shown = (playout.picture_due(pts(time + 2.0 * FRAME), origin + span(arrival))
                - origin)
                .as_secs_f64()
                - 2.0 * FRAME;
            let now = (playout.sound_due(pts(time), origin + span(arrival)) - origin)
                .as_secs_f64()
                .max(arrival);
            if heard_until < now {
                regulator.ran_dry(span(now - heard_until));
                heard_until = now;
            }
            let Plan::Play { silence, stretch } =
                regulator.plan(span(heard_until - now), span(FRAME))
            else {
                return None;
            };
            let heard = heard_until + silence.as_secs_f64();
            heard_until = heard + FRAME * stretch;
            Some(heard - shown)
        };
        (0..(seconds / FRAME) as u32).filter_map(offset).collect()
    }

    #[test]
    fn sound_stays_in_step_for_eight_hours_with_clocks_200_ppm_apart() {
        for (latency, drift) in [
            (Latency::Low, 2e-4),
            (Latency::Low, -2e-4),
            (Latency::High, 2e-4),
            (Latency::High, -2e-4),
        ] {
            let mut random = fastrand::Rng::with_seed(1);
            let offsets = play(latency, 8.0 * 3600.0, drift, |_| random.f64() * 0.002);
            assert_eq!(offsets.len(), (8.0 * 3600.0 / FRAME) as usize);
            let worst = offsets.iter().find(|offset| !(-0.04..=0.06).contains(*offset));
            assert_eq!(worst, None, "{latency:?} {drift}");
        }
    }

    #[test]
    fn the_buffer_shrinks_again_after_a_bad_spell() {
        let mut random = fastrand::Rng::with_seed(1);
        let offsets = play(Latency::Low, 120.0, 0.0, |time| {
            if (10.0..20.0).contains(&time) && random.u8(..20) == 0 { 0.1 } else { 0.0 }
        });
        assert!(offsets[(21.0 / FRAME) as usize] > 0.1 && offsets[offsets.len() - 1] < 0.06);
    }
}
