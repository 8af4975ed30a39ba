//! What a codec is, and who makes them.

use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::format::{AudioCodec, AudioFormat, Bitrate, VideoCodec, VideoFormat};
use wfd_protocol::time::Timestamp;

use crate::{Picture, Result, Sound};

/// An encoder or a decoder, which takes `I` and gives `O`.
pub trait Codec<I, O> {
    /// Takes one input.
    fn push(&mut self, input: I) -> Result<()>;

    /// Gives an output that is ready, without waiting.
    fn pull(&mut self) -> Result<Option<O>>;

    /// For a codec that works by itself: a descriptor that is readable while there is output.
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// For such a codec: when to [`pull`](Self::pull) even so, as to notice that it has hung. This
    /// and the descriptor are asked for anew after every call.
    fn deadline(&self) -> Option<Instant> {
        None
    }

    /// Has it give out whatever it holds back. It goes on with the next input after that.
    fn drain(&mut self) -> Result<()> {
        Ok(())
    }
}

/// One frame to encode.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Job<F> {
    /// A picture of any size, or exactly one codec frame of sound.
    pub frame: F,
    /// When it is to be presented.
    pub pts: Timestamp,
    /// Whether it has to become a key frame.
    pub key: bool,
    /// The video bitrate from this frame on, if it is not that of the settings.
    pub bitrate: Option<Bitrate>,
}

impl<F> Job<F> {
    /// A job.
    pub fn new(frame: F, pts: Timestamp, key: bool) -> Self {
        Self { frame, pts, key, bitrate: None }
    }
}

/// One encoded frame, as it goes into a PES packet: Annex B with the parameter sets before each
/// key frame, ADTS, an AC-3 sync frame, or LPCM after its header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coded {
    /// The bytes.
    pub data: Bytes,
    /// When it is to be presented.
    pub pts: Timestamp,
}

/// An encoder of pictures or of sound.
pub type Encoder<F> = Box<dyn Codec<Job<F>, Coded>>;

/// A decoder of whole frames, to pictures or to sound.
pub type Decoder<F> = Box<dyn Codec<Bytes, F>>;

/// A video encoder's settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct VideoEncoding {
    /// What the stream must keep to.
    pub format: VideoFormat,
    /// The ceiling on its bitrate.
    pub bitrate: Bitrate,
    /// The longest time between key frames.
    pub key_frame_period: Duration,
    /// Whether the sink asks for those that it needs, so that a still picture can go without.
    pub sink_requests_key_frames: bool,
}

impl VideoEncoding {
    /// These settings.
    pub fn new(format: VideoFormat, bitrate: Bitrate, key_frame_period: Duration) -> Self {
        Self { format, bitrate, key_frame_period, sink_requests_key_frames: false }
    }
}

/// The encoders of a machine. Each is made on the thread that will use it.
pub trait Encoders: Send + Sync {
    /// How many slices of a picture an encoder of this codec works on at once; 0 if there is none.
    fn parallel_slices(&self, codec: VideoCodec) -> u32;

    /// Whether hardware encodes this codec.
    fn is_accelerated(&self, _codec: VideoCodec) -> bool {
        false
    }

    /// Whether there is an encoder of this codec.
    fn has_audio(&self, codec: AudioCodec) -> bool;

    /// Makes a video encoder.
    fn video(&self, settings: VideoEncoding) -> Result<Encoder<Picture>>;

    /// Makes an audio encoder.
    fn audio(&self, format: AudioFormat) -> Result<Encoder<Sound>>;
}

/// The decoders of a machine. Each is made on the thread that will use it, and follows whatever
/// size, rate and channels the stream has.
pub trait Decoders: Send + Sync {
    /// Whether there is a decoder of this codec.
    fn has_video(&self, codec: VideoCodec) -> bool;

    /// Whether there is a decoder of this codec.
    fn has_audio(&self, codec: AudioCodec) -> bool;

    /// Makes a video decoder.
    fn video(&self, codec: VideoCodec) -> Result<Decoder<Picture>>;

    /// Makes an audio decoder.
    fn audio(&self, codec: AudioCodec) -> Result<Decoder<Sound>>;
}
