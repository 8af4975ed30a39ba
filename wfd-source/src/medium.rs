//! All that differs between the video track and the audio track.

use std::sync::Arc;

use tracing::Span;
use wfd_hw::{
    AudioSource, Capture, Encoder, Encoders, Picture, Result, Sound, VideoEncoding, VideoSource,
};
use wfd_protocol::format::{AudioFormat, Size, VideoFormat};
use wfd_protocol::session::source::SoundShape;

use crate::audio_pacer::AudioPacer;
use crate::repeater_source::Pacer;
use crate::video_pacer::VideoPacer;

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Video(VideoFormat),
    Audio(AudioFormat),
}

pub(crate) trait Medium: Clone + Send + 'static {
    type Frame: Send + 'static;

    const NAME: &str;
    /// The most raw frames that wait for the encoder. The newest win.
    const BACKLOG: usize;

    fn format(&self) -> Format;
    fn open_capture(&self) -> Result<Box<dyn Capture<Self::Frame>>>;
    fn open_encoder(&self) -> Result<Encoder<Self::Frame>>;
    fn pacer(&self) -> Box<dyn Pacer<Self::Frame>>;

    fn capture_span() -> Span {
        Span::none()
    }

    fn encode_span() -> Span {
        Span::none()
    }

    fn shape(_frame: &Self::Frame) -> Option<Size> {
        None
    }

    fn mute(_frame: &mut Self::Frame) {}
}

#[derive(Clone)]
pub(crate) struct Video {
    pub source: Arc<dyn VideoSource>,
    pub encoders: Arc<dyn Encoders>,
    pub encoding: VideoEncoding,
}

impl Medium for Video {
    type Frame = Picture;

    const NAME: &str = "video";
    const BACKLOG: usize = 1;

    fn format(&self) -> Format {
        Format::Video(self.encoding.format)
    }

    fn open_capture(&self) -> Result<Box<dyn Capture<Picture>>> {
        self.source.open(self.encoding.format.mode)
    }

    fn open_encoder(&self) -> Result<Encoder<Picture>> {
        self.encoders.video(self.encoding)
    }

    fn pacer(&self) -> Box<dyn Pacer<Picture>> {
        Box::new(VideoPacer::new(self.encoding.format.mode.frame_interval()))
    }

    fn capture_span() -> Span {
        tracing::trace_span!(target: "wfd::stage", "capture")
    }

    fn encode_span() -> Span {
        tracing::trace_span!(target: "wfd::stage", "encode")
    }

    fn shape(picture: &Picture) -> Option<Size> {
        Some(picture.shape())
    }
}

#[derive(Clone)]
pub(crate) struct Audio {
    pub source: Arc<dyn AudioSource>,
    pub encoders: Arc<dyn Encoders>,
    pub format: AudioFormat,
}

impl Medium for Audio {
    type Frame = Sound;

    const NAME: &str = "audio";
    const BACKLOG: usize = 100;

    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn open_capture(&self) -> Result<Box<dyn Capture<Sound>>> {
        self.source.open(SoundShape { rate: self.format.rate, channels: self.format.channels })
    }

    fn open_encoder(&self) -> Result<Encoder<Sound>> {
        self.encoders.audio(self.format)
    }

    fn pacer(&self) -> Box<dyn Pacer<Sound>> {
        Box::new(AudioPacer::new(self.format))
    }

    fn mute(sound: &mut Sound) {
        sound.samples.fill(0);
    }
}
