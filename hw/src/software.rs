//! The codecs that run on the processor.

use wfd_protocol::format::{AudioCodec, AudioFormat, VideoCodec};

#[cfg(feature = "ffmpeg")]
use crate::ffmpeg::codecs as library;
use crate::lpcm::{LpcmDecoder, LpcmEncoder};
use crate::{Decoder, Decoders, Encoder, Encoders, Picture, Result, Sound, VideoEncoding};

/// LPCM, and with the `ffmpeg` feature whichever of H.264, H.265, AAC and AC-3 FFmpeg has.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Software;

impl Encoders for Software {
    fn parallel_slices(&self, codec: VideoCodec) -> u32 {
        library::parallel_slices(codec)
    }

    fn has_audio(&self, codec: AudioCodec) -> bool {
        codec == AudioCodec::Lpcm || library::encodes_audio(codec)
    }

    fn video(&self, settings: VideoEncoding) -> Result<Encoder<Picture>> {
        library::video_encoder(settings)
    }

    fn audio(&self, format: AudioFormat) -> Result<Encoder<Sound>> {
        match format.codec {
            AudioCodec::Lpcm => Ok(Box::new(LpcmEncoder { format, output: None })),
            _ => library::audio_encoder(format),
        }
    }
}

impl Decoders for Software {
    fn has_video(&self, codec: VideoCodec) -> bool {
        library::decodes_video(codec)
    }

    fn has_audio(&self, codec: AudioCodec) -> bool {
        codec == AudioCodec::Lpcm || library::decodes_audio(codec)
    }

    fn video(&self, codec: VideoCodec) -> Result<Decoder<Picture>> {
        library::video_decoder(codec)
    }

    fn audio(&self, codec: AudioCodec) -> Result<Decoder<Sound>> {
        match codec {
            AudioCodec::Lpcm => Ok(Box::<LpcmDecoder>::default()),
            _ => library::audio_decoder(codec),
        }
    }
}

#[cfg(not(feature = "ffmpeg"))]
mod library {
    use super::*;
    use crate::Error;

    pub fn parallel_slices(_: VideoCodec) -> u32 {
        0
    }

    pub fn encodes_audio(_: AudioCodec) -> bool {
        false
    }

    pub use encodes_audio as decodes_audio;

    pub fn decodes_video(_: VideoCodec) -> bool {
        false
    }

    pub fn absent<Settings, Codec>(_: Settings) -> Result<Codec> {
        Err(Error::not_built("software codec but LPCM", "ffmpeg"))
    }

    pub(super) use absent as audio_decoder;
    pub(super) use absent as audio_encoder;
    pub(super) use absent as video_decoder;
    pub(super) use absent as video_encoder;
}
