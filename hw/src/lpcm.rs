//! Wi-Fi Display's LPCM, which needs no library.

use bytes::Bytes;
use wfd_protocol::elementary::{lpcm_header, read_lpcm};
use wfd_protocol::format::AudioFormat;
use wfd_protocol::session::source::SoundShape;

use crate::{Codec, Coded, Error, Job, Result, Sound};

pub(crate) struct LpcmEncoder {
    pub format: AudioFormat,
    pub output: Option<Coded>,
}

impl Codec<Job<Sound>, Coded> for LpcmEncoder {
    fn push(&mut self, job: Job<Sound>) -> Result<()> {
        let samples = job.frame.samples.iter().flat_map(|sample| sample.to_be_bytes());
        let data = lpcm_header(self.format).into_iter().chain(samples).collect();
        self.output = Some(Coded { data, pts: job.pts });
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Coded>> {
        Ok(self.output.take())
    }
}

#[derive(Default)]
pub(crate) struct LpcmDecoder(Option<Sound>);

impl Codec<Bytes, Sound> for LpcmDecoder {
    fn push(&mut self, payload: Bytes) -> Result<()> {
        let unknown =
            || Error::new("the LPCM is not 16-bit at a known rate", "choose AAC at the source");
        let (format, bytes) = read_lpcm(&payload).ok_or_else(unknown)?;
        let whole = bytes.len() - bytes.len() % (2 * usize::from(format.channels));
        self.0 = Some(Sound {
            shape: SoundShape { rate: format.rate, channels: format.channels },
            samples: bytes[..whole]
                .as_chunks()
                .0
                .iter()
                .map(|pair| i16::from_be_bytes(*pair))
                .collect(),
        });
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Sound>> {
        Ok(self.0.take())
    }
}
