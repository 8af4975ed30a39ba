//! Cuts sound into codec frames on an unbroken timeline.
//!
//! Time stamps come from counting samples, since a jump in them makes some televisions' buffers
//! grow for good. Silence fills any hole.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use wfd_hw::{Captured, Sound};
use wfd_protocol::format::AudioFormat;
use wfd_protocol::session::source::SoundShape;

use crate::repeater_source::Pacer;

/// How late a frame's sound may be before silence goes in its place, and how far a capture may
/// stray from the timeline before it is put back.
const SLACK: Duration = Duration::from_millis(60);
/// A longer hole, as after a suspend, is jumped over.
const LONGEST_FILL: Duration = Duration::from_secs(1);

pub(crate) struct AudioPacer {
    format: AudioFormat,
    origin: Option<Instant>,
    /// Samples of each channel since `origin`.
    sent: u64,
    waiting: VecDeque<i16>,
    /// Whether the next capture continues the last.
    is_continuous: bool,
}

impl AudioPacer {
    pub fn new(format: AudioFormat) -> Self {
        Self { format, origin: None, sent: 0, waiting: VecDeque::new(), is_continuous: false }
    }

    fn time_of(&self, samples_ahead: usize) -> Option<Instant> {
        Some(self.origin? + self.format.duration_of(self.sent + samples_ahead as u64))
    }

    fn values_in(&self, duration: Duration) -> usize {
        self.format.samples_in(duration) as usize * usize::from(self.format.channels)
    }
}

impl Pacer<Sound> for AudioPacer {
    fn start(&mut self, now: Instant) {
        *self = Self { origin: Some(now), ..Self::new(self.format) };
    }

    fn push(&mut self, Captured { frame, at }: Captured<Sound>) {
        let Some(end) = self.time_of(self.waiting.len() / usize::from(self.format.channels)) else {
            return;
        };
        let (hole, mut overlap) =
            (at.saturating_duration_since(end), end.saturating_duration_since(at));
        if hole > LONGEST_FILL || self.sent == 0 && self.waiting.is_empty() {
            self.start(at);
            overlap = Duration::ZERO;
        } else if self.is_continuous && hole.max(overlap) < SLACK {
            overlap = Duration::ZERO;
        } else {
            self.waiting.resize(self.waiting.len() + self.values_in(hole), 0);
        }
        let fresh = frame.samples.get(self.values_in(overlap)..).unwrap_or_default();
        self.is_continuous = !fresh.is_empty();
        self.waiting.extend(fresh);
    }

    fn pop(&mut self, now: Instant) -> Option<Captured<Sound>> {
        let AudioFormat { codec, rate, channels, .. } = self.format;
        let values = codec.frame_samples() * usize::from(channels);
        if self.waiting.len() < values {
            if now.checked_duration_since(self.deadline()?)? > LONGEST_FILL {
                self.start(now);
                return None;
            }
            self.waiting.resize(values, 0);
            self.is_continuous = false;
        }
        let at = self.time_of(0)?;
        self.sent += codec.frame_samples() as u64;
        let samples = self.waiting.drain(..values).collect();
        Some(Captured { frame: Sound { shape: SoundShape { rate, channels }, samples }, at })
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.time_of(self.format.codec.frame_samples())? + SLACK)
    }

    fn opens_at(&self, now: Instant) -> Instant {
        now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays five seconds in which `captures` gives, for each 10 ms, the capture's claimed start.
    fn play(mut captures: impl FnMut(u64) -> Option<u64>) -> Vec<i16> {
        let (origin, mut pacer, mut heard) =
            (Instant::now(), AudioPacer::new(AudioFormat::MANDATORY), Vec::new());
        let mut last = None;
        pacer.start(origin);
        for ms in (10..=5000).step_by(10) {
            if let Some(start) = captures(ms) {
                let frame = Sound { shape: SoundShape::default(), samples: vec![ms as i16; 960] };
                pacer.push(Captured { frame, at: origin + Duration::from_millis(start) });
            }
            while let Some(out) = pacer.pop(origin + Duration::from_millis(ms)) {
                assert!(
                    last.replace(out.at)
                        .is_none_or(|last| out.at - last == Duration::from_millis(10))
                );
                heard.extend(out.frame.samples);
            }
        }
        heard
    }

    #[test]
    fn jitter_in_the_capture_changes_no_sample() {
        let mut random = fastrand::Rng::with_seed(1);
        let heard = play(|ms| Some(ms - 10 + random.u64(0..30)));
        assert!(heard.iter().copied().eq((10..=5000).step_by(10).flat_map(|ms| [ms; 960])));
    }

    #[test]
    fn silence_fills_a_hole_and_the_sound_comes_back_in_its_place() {
        let heard = play(|ms| Some(ms - 10).filter(|start| !(1000..3000).contains(start)));
        assert_eq!([999, 1000, 2999, 3000].map(|ms| heard[ms * 96]), [1000, 0, 0, 3010]);
    }

    #[test]
    fn with_no_capture_at_all_silence_keeps_the_track_running() {
        assert_eq!(play(|_| None), [0; 4940 * 96]);
    }
}
