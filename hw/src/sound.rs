//! Raw sound, and playing it.

use std::time::Duration;

use wfd_protocol::session::source::SoundShape;

use crate::{Error, Result};

/// A stretch of sound.
///
/// The channels are in WAV's order: front left, front right, centre, low frequencies, back left,
/// back right, side left, side right. Four channels are left, right, centre and back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sound {
    /// The rate, and the number of channels.
    pub shape: SoundShape,
    /// One sample of each channel, and then the next of each.
    pub samples: Vec<i16>,
}

/// Each channel's share of the left and the right speaker, after ITU-R BS.775.
fn stereo_shares(channels: u8) -> &'static [[f32; 2]] {
    const HALF_POWER: f32 = std::f32::consts::FRAC_1_SQRT_2;
    const LEFT: [f32; 2] = [1.0, 0.0];
    const RIGHT: [f32; 2] = [0.0, 1.0];
    const CENTRE: [f32; 2] = [HALF_POWER; 2];
    const LOW: [f32; 2] = [0.0; 2];
    const BACK: [f32; 2] = [0.5; 2];
    const BACK_LEFT: [f32; 2] = [HALF_POWER, 0.0];
    const BACK_RIGHT: [f32; 2] = [0.0, HALF_POWER];
    match channels {
        0 | 1 => &[CENTRE],
        2 => &[LEFT, RIGHT],
        3 => &[LEFT, RIGHT, CENTRE],
        4 => &[LEFT, RIGHT, CENTRE, BACK],
        5 => &[LEFT, RIGHT, CENTRE, BACK_LEFT, BACK_RIGHT],
        6 => &[LEFT, RIGHT, CENTRE, LOW, BACK_LEFT, BACK_RIGHT],
        7 => &[LEFT, RIGHT, CENTRE, LOW, BACK, BACK_LEFT, BACK_RIGHT],
        _ => &[LEFT, RIGHT, CENTRE, LOW, BACK_LEFT, BACK_RIGHT, BACK_LEFT, BACK_RIGHT],
    }
}

impl Sound {
    /// The number of samples of each channel.
    pub fn length(&self) -> usize {
        self.samples.len() / usize::from(self.shape.channels.max(1))
    }

    /// How long it lasts.
    pub fn duration(&self) -> Duration {
        Duration::from_secs(self.length() as u64) / self.shape.rate.max(1)
    }

    /// The same sound for two speakers, at a level that cannot clip. Stereo stays as it is.
    pub fn into_stereo(self) -> Self {
        if self.shape.channels == 2 {
            return self;
        }
        let shares = stereo_shares(self.shape.channels);
        let total: f32 = shares.iter().map(|share| share[0]).sum();
        let mix = |moment: &[i16]| {
            [0, 1].map(|side| {
                let parts = moment
                    .iter()
                    .zip(shares)
                    .map(|(sample, share)| f32::from(*sample) * share[side]);
                (parts.sum::<f32>() / total).round() as i16
            })
        };
        let samples =
            self.samples.chunks_exact(self.shape.channels.max(1).into()).flat_map(mix).collect();
        Self { shape: SoundShape { channels: 2, ..self.shape }, samples }
    }
}

/// Somewhere to play sound.
pub trait AudioOutput: Send + Sync {
    /// Opens a stereo stream. It is called, and the stream used, on a thread that may block briefly.
    fn open(&self, rate: u32) -> Result<Box<dyn Speaker>>;
}

/// The sound server, or ALSA where there is none, as far as this build has them.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct SystemOutput;

impl AudioOutput for SystemOutput {
    fn open(&self, rate: u32) -> Result<Box<dyn Speaker>> {
        let outputs: &[&dyn AudioOutput] = &[
            #[cfg(feature = "pulse")]
            &crate::pulse::Pulse::default(),
            #[cfg(feature = "alsa")]
            &crate::Alsa,
        ];
        let mut causes = Vec::new();
        let speaker = outputs.iter().find_map(|output| {
            output.open(rate).map_err(|error| causes.push(error.cause().to_owned())).ok()
        });
        speaker.ok_or_else(|| match causes.is_empty() {
            true => Error::not_built("sound output", "pulse` or `alsa"),
            false => Error::new(
                causes.join(", and "),
                "start PulseAudio or PipeWire, or use --audio none",
            ),
        })
    }
}

/// An open stereo stream.
pub trait Speaker {
    /// Queues samples, left and right in turn, without waiting for them to play.
    fn play(&mut self, samples: &[i16]) -> Result<()>;

    /// How long until a sample that is queued now is heard.
    fn delay(&mut self) -> Result<Duration>;

    /// The part of that which is the device's own, and is left when the stream runs dry.
    fn device_delay(&mut self) -> Duration {
        Duration::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stereo(samples: &[i16]) -> Vec<i16> {
        let shape = SoundShape { rate: 48_000, channels: samples.len() as u8 };
        Sound { shape, samples: samples.to_vec() }.into_stereo().samples
    }

    #[test]
    fn every_channel_but_the_low_one_reaches_its_side_and_nothing_clips() {
        assert_eq!(stereo(&[1000]), [1000, 1000]);
        assert_eq!(stereo(&[0, 0, 1000, 0, 0, 0]), [293, 293]);
        assert_eq!(stereo(&[0, 0, 0, 1000, 0, 1000]), [0, 293]);
        (1..=8).for_each(|channels| assert_eq!(stereo(&vec![32_000; channels]), [32_000; 2]));
    }
}
