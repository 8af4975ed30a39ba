//! Sound that needs no sound server.

use std::f64::consts::TAU;
use std::time::{Duration, Instant};

use wfd_protocol::session::source::SoundShape;

use crate::{AudioSource, Capture, Captured, Readiness, Result, Sound};

const PITCH: u64 = 440;
const STEP: Duration = Duration::from_millis(10);

/// A sine of 440 Hz at a quarter of full scale on every channel, or silence.
#[derive(Debug, Clone, Copy)]
pub struct TestTone {
    amplitude: f64,
    length: Option<Duration>,
}

impl Default for TestTone {
    fn default() -> Self {
        Self { amplitude: 8192.0, length: None }
    }
}

impl TestTone {
    /// Silence, for a sink that insists on an audio track.
    pub fn silent() -> Self {
        Self { amplitude: 0.0, length: None }
    }

    /// Ends after so long, as a file's own sound would.
    #[must_use]
    pub fn lasting(self, length: impl Into<Option<Duration>>) -> Self {
        Self { length: length.into(), ..self }
    }
}

impl AudioSource for TestTone {
    fn shape(&self) -> Result<SoundShape> {
        Ok(SoundShape::default())
    }

    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>> {
        Ok(Box::new(Oscillator { tone: *self, shape, made: 0, made_until: None }))
    }
}

struct Oscillator {
    tone: TestTone,
    shape: SoundShape,
    made: u64,
    made_until: Option<Instant>,
}

impl Capture<Sound> for Oscillator {
    fn is_finite(&self) -> bool {
        self.tone.length.is_some()
    }

    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        if self
            .tone
            .length
            .is_some_and(|length| length <= Duration::from_secs(self.made) / self.shape.rate.max(1))
        {
            return Ok(Readiness::Ended);
        }
        let due = *self.made_until.get_or_insert(now) + STEP;
        Ok(if due <= now { Readiness::Ready } else { Readiness::Later(Some(due)) })
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Sound>> {
        let at = self.made_until.filter(|until| now < *until + 100 * STEP).unwrap_or(now);
        let steps = (now.saturating_duration_since(at).as_nanos() / STEP.as_nanos()).max(1) as u32;
        self.made_until = Some(at + steps * STEP);
        let (rate, first) = (u64::from(self.shape.rate), self.made);
        self.made += rate * u64::from(steps) / 100;
        let sample = |n: u64| {
            (self.tone.amplitude * (TAU * (n * PITCH % rate) as f64 / rate as f64).sin()).round()
                as i16
        };
        let samples = (first..self.made)
            .flat_map(|n| std::iter::repeat_n(sample(n), self.shape.channels.into()));
        Ok(Captured { frame: Sound { shape: self.shape, samples: samples.collect() }, at })
    }

    fn resume(&mut self, now: Instant) {
        self.made_until = Some(now);
    }
}
