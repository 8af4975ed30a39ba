//! What is given up when bits run short: quality first, then the mode, then the frame rate.

use std::time::{Duration, Instant};

use wfd_hw::VideoEncoding;
use wfd_protocol::format::{Bitrate, Mode};

/// In bits for each pixel: below the first for a while, the mode is lowered to one that gets the
/// second. Below the third, pictures are skipped.
const SCARCE: f64 = 0.015;
const ENOUGH: f64 = 0.035;
const LEAST: f64 = 0.008;
/// How long scarcity lasts before the mode is lowered, and plenty before it is raised again.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(3), Duration::from_secs(10));

/// One in so many of the mode's pictures is sent.
pub(crate) fn slots_per_picture(mode: Mode, bitrate: Bitrate) -> u32 {
    (mode.pixel_rate() as f64 * LEAST / f64::from(bitrate.bits_per_second().max(1))).ceil() as u32
}

#[derive(Default)]
pub(crate) struct Thrift {
    is_lowered: bool,
    /// Whether the mode is to go down, and when.
    pending: Option<(bool, Instant)>,
}

impl Thrift {
    /// Returns a new limit on pixels a second, or the lifting of one.
    pub fn review(
        &mut self,
        bitrate: Bitrate,
        encoding: VideoEncoding,
        now: Instant,
    ) -> Option<Option<u64>> {
        let (bits, is_limited) = (f64::from(bitrate.bits_per_second()), bitrate < encoding.bitrate);
        let share = bits / encoding.format.mode.pixel_rate() as f64;
        // A ceiling that the user has set low is their choice, and no reason to lower the mode.
        let goes_down = match is_limited && share < SCARCE {
            true => Some(true),
            false => (self.is_lowered && (!is_limited || share > 3.0 * ENOUGH)).then_some(false),
        };
        let begin = |down| (down, now + if down { PATIENCE.0 } else { PATIENCE.1 });
        self.pending = goes_down
            .map(|down| self.pending.filter(|pending| pending.0 == down).unwrap_or(begin(down)));
        (self.is_lowered, _) = self.pending.take_if(|(_, at)| *at <= now)?;
        Some(self.is_lowered.then_some((bits / ENOUGH).round() as u64))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.pending.map(|(_, at)| at)
    }
}

#[cfg(test)]
mod tests {
    use wfd_protocol::format::{Mode, Profile, VideoFormat};

    use super::*;

    #[test]
    fn only_lasting_scarcity_lowers_the_mode_and_lasting_plenty_lifts_that() {
        let format =
            VideoFormat::new(Mode::progressive(1280, 720, 60), Profile::ConstrainedBaseline);
        let (origin, mut thrift, encoding) = (
            Instant::now(),
            Thrift::default(),
            VideoEncoding::new(format, Bitrate::new(8_000_000), Duration::ZERO),
        );
        let steps =
            [(0, 700), (2, 900), (3, 700), (5, 700), (6, 700), (7, 8000), (16, 8000), (17, 8000)];
        let limits = steps.map(|(second, kbits)| {
            thrift.review(
                Bitrate::new(kbits * 1000),
                encoding,
                origin + Duration::from_secs(second),
            )
        });
        assert_eq!(
            limits,
            [None, None, None, None, Some(Some(20_000_000)), None, None, Some(None)]
        );
    }
}
