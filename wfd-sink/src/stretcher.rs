//! Changing the length of stereo sound a little, and joining its pieces without a click.

/// In samples of each channel.
const FADE: usize = 128;

type Moment = [f32; 2];

#[derive(Default)]
pub(crate) struct Stretcher {
    /// The last moments that came in, of which interpolation needs three and a fade more. It is
    /// empty before a stretch of sound.
    past: Vec<Moment>,
    phase: f64,
}

/// Catmull-Rom, between the second and the third.
fn between([a, b, c, d]: [f32; 4], t: f32) -> f32 {
    b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
}

impl Stretcher {
    /// With a stretch of 1, the samples come out as they went in, two moments later.
    pub fn push(&mut self, samples: &[i16], stretch: f64) -> Vec<i16> {
        let is_first = self.past.is_empty();
        self.past.resize(self.past.len().max(FADE), [0.0; 2]);
        let gain = |n: usize| if is_first { (n as f32 / FADE as f32).min(1.0) } else { 1.0 };
        self.past.extend(
            samples
                .as_chunks()
                .0
                .iter()
                .enumerate()
                .map(|(n, pair)| pair.map(|sample| f32::from(sample) * gain(n))),
        );

        let (mut position, mut output) = (
            if stretch == 1.0 { self.phase.round() } else { self.phase },
            Vec::with_capacity(samples.len() + 32),
        );
        while let Some(&[a, b, c, d]) =
            self.past.get(FADE - 3 + position as usize..).and_then(<[Moment]>::first_chunk)
        {
            output.extend([0, 1].map(|side| {
                between([a[side], b[side], c[side], d[side]], position.fract() as f32).round()
                    as i16
            }));
            position += 1.0 / stretch;
        }
        let used = self.past.drain(..self.past.len() - FADE).count();
        self.phase = position - used as f64;
        output
    }

    /// Brings the sound down to silence, by playing its end backwards. The next fades in.
    pub fn fade_out(&mut self) -> Vec<i16> {
        let fading = self.past.drain(..).rev().skip(2).zip((0..FADE - 2).rev());
        fading
            .flat_map(|(moment, left)| {
                moment.map(|sample| (sample * left as f32 / (FADE - 2) as f32) as i16)
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(from: usize, length: usize) -> Vec<i16> {
        (from..from + length)
            .flat_map(|n| [(20_000.0 * (n as f32 / 20.0).sin()) as i16; 2])
            .collect()
    }

    #[test]
    fn neither_stretching_nor_a_gap_makes_a_step_larger_than_the_tones_own() {
        let (mut stretcher, mut heard) = (Stretcher::default(), Vec::new());
        for (piece, stretch) in [1.0, 1.005, 1.005, 0.995, 0.995].into_iter().enumerate() {
            heard.extend(stretcher.push(&tone(31 + piece * 1000, 1000), stretch));
        }
        assert!(heard.len().abs_diff(10_000) <= 2);
        heard.extend(stretcher.fade_out());
        heard.extend(stretcher.push(&tone(31, 1000), 1.0));
        assert!(heard.windows(3).all(|three| three[0].abs_diff(three[2]) < 1200));
    }

    #[test]
    fn unstretched_sound_is_unchanged() {
        let mut stretcher = Stretcher::default();
        stretcher.push(&tone(0, 480), 1.0);
        assert_eq!(stretcher.push(&tone(480, 480), 1.0), tone(478, 480));
    }
}
