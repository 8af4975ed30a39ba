//! Sound without a sound server.

use std::time::Duration;

use alsa::pcm::{Access, Format, HwParams, PCM};
use alsa::{Direction, ValueOr};

use crate::{AudioOutput, Error, Result, Speaker};

const BUFFER: Duration = Duration::from_millis(600);
const PERIOD: Duration = Duration::from_millis(10);

/// ALSA's default device.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Alsa;

fn unusable(error: alsa::Error) -> Error {
    Error::new(format!("ALSA cannot play: {error}"), "see `aplay -l`, and join the group audio")
}

impl AudioOutput for Alsa {
    fn open(&self, rate: u32) -> Result<Box<dyn Speaker>> {
        let open = || {
            // Or the library writes its troubles to the terminal.
            let _quiet = alsa::Output::local_error_handler()?;
            let pcm = PCM::new("default", Direction::Playback, true)?;
            {
                let hardware = HwParams::any(&pcm)?;
                hardware.set_channels(2)?;
                hardware.set_rate(rate, ValueOr::Nearest)?;
                hardware.set_format(Format::s16())?;
                hardware.set_access(Access::RWInterleaved)?;
                hardware.set_period_time_near(PERIOD.as_micros() as u32, ValueOr::Nearest)?;
                hardware.set_buffer_time_near(BUFFER.as_micros() as u32, ValueOr::Nearest)?;
                pcm.hw_params(&hardware)?;
            }
            Ok(pcm)
        };
        Ok(Box::new(Card { pcm: open().map_err(unusable)?, rate }))
    }
}

struct Card {
    pcm: PCM,
    rate: u32,
}

impl Speaker for Card {
    fn play(&mut self, samples: &[i16]) -> Result<()> {
        let write = || self.pcm.io_i16()?.writei(samples);
        match write().or_else(|error| self.pcm.try_recover(error, true).and_then(|()| write())) {
            Err(error) if error.errno() != nix::libc::EAGAIN => Err(unusable(error)),
            _ => Ok(()),
        }
    }

    fn delay(&mut self) -> Result<Duration> {
        Ok(Duration::from_secs(self.pcm.delay().unwrap_or(0).max(0) as u64) / self.rate.max(1))
    }
}
