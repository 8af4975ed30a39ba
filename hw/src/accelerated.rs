//! Codec hardware, with software behind it.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use wfd_protocol::format::{AudioCodec, AudioFormat, VideoCodec};

use crate::{
    Codec, Decoder, Decoders, Encoder, Encoders, Error, Picture, Result, Software, Sound,
    VideoEncoding,
};

/// A device that encodes or decodes video.
pub trait Accelerator: Send + Sync {
    /// What to call it in messages.
    fn name(&self) -> String;

    /// Whether it says that it encodes this.
    fn encodes(&self, codec: VideoCodec) -> bool;

    /// Whether it says that it decodes this.
    fn decodes(&self, codec: VideoCodec) -> bool;

    /// Makes an encoder.
    fn encoder(&self, settings: VideoEncoding) -> Result<Encoder<Picture>>;

    /// Makes a decoder.
    fn decoder(&self, codec: VideoCodec) -> Result<Decoder<Picture>>;
}

/// A device's codecs, and [`Software`] for the rest. When the device fails or hangs, software takes
/// over in mid-stream, and for good.
#[derive(Clone, Default)]
pub struct Accelerated {
    /// With the codecs that it is used for.
    device: Option<(Arc<dyn Accelerator>, Vec<VideoCodec>)>,
    has_failed: Arc<AtomicBool>,
}

impl Accelerated {
    /// Uses a device for these codecs, without trying it first.
    pub fn new(device: Arc<dyn Accelerator>, codecs: Vec<VideoCodec>) -> Self {
        Self { device: Some((device, codecs)), has_failed: Arc::default() }
    }

    fn device_for(&self, codec: VideoCodec) -> Option<&dyn Accelerator> {
        let usable = self.device.as_ref().filter(|(_, codecs)| {
            codecs.contains(&codec) && !self.has_failed.load(Ordering::Relaxed)
        });
        usable.map(|(device, _)| &**device)
    }

    fn guard<I: 'static, O: 'static>(
        &self,
        codec: VideoCodec,
        hardware: impl FnOnce(&dyn Accelerator) -> Result<Box<dyn Codec<I, O>>>,
        software: impl FnOnce() -> Result<Box<dyn Codec<I, O>>> + 'static,
        reports_loss: bool,
    ) -> Result<Box<dyn Codec<I, O>>> {
        let Some(device) = self.device_for(codec) else { return software() };
        let mut guarded = match hardware(device) {
            Ok(codec) => Guarded {
                codec,
                spare: None,
                name: device.name(),
                has_failed: self.has_failed.clone(),
                reports_loss,
            },
            // It may only be this mode that it cannot do.
            Err(error) => {
                tracing::warn!("software takes the place of {}: {}", device.name(), error.cause());
                return software().map_err(|_| error);
            }
        };
        guarded.spare = Some(Box::new(software));
        Ok(Box::new(guarded))
    }
}

type Spare<I, O> = Box<dyn FnOnce() -> Result<Box<dyn Codec<I, O>>>>;

struct Guarded<I, O> {
    codec: Box<dyn Codec<I, O>>,
    spare: Option<Spare<I, O>>,
    name: String,
    has_failed: Arc<AtomicBool>,
    /// A new encoder begins with a key frame. A new decoder needs one, and says so by an error.
    reports_loss: bool,
}

impl<I, O> Guarded<I, O> {
    fn recover<T: Default>(&mut self, error: Error) -> Result<T> {
        let Some(Ok(software)) = self.spare.take().map(|open| open()) else { return Err(error) };
        self.codec = software;
        self.has_failed.store(true, Ordering::Relaxed);
        let news = format!("software takes the place of {}: {}", self.name, error.cause());
        if self.reports_loss {
            return Err(Error::new(news, "look at the kernel's log"));
        }
        tracing::warn!("{news}");
        Ok(T::default())
    }
}

impl<I, O> Codec<I, O> for Guarded<I, O> {
    fn push(&mut self, input: I) -> Result<()> {
        self.codec.push(input).or_else(|error| self.recover(error))
    }

    fn pull(&mut self) -> Result<Option<O>> {
        self.codec.pull().or_else(|error| self.recover(error))
    }

    fn drain(&mut self) -> Result<()> {
        self.codec.drain().or_else(|error| self.recover(error))
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.codec.descriptor()
    }

    fn deadline(&self) -> Option<Instant> {
        self.codec.deadline()
    }
}

impl Encoders for Accelerated {
    fn parallel_slices(&self, codec: VideoCodec) -> u32 {
        if self.is_accelerated(codec) { 1 } else { Software.parallel_slices(codec) }
    }

    fn is_accelerated(&self, codec: VideoCodec) -> bool {
        self.device_for(codec).is_some()
    }

    fn has_audio(&self, codec: AudioCodec) -> bool {
        Encoders::has_audio(&Software, codec)
    }

    fn video(&self, settings: VideoEncoding) -> Result<Encoder<Picture>> {
        self.guard(
            settings.format.codec(),
            |device| device.encoder(settings),
            move || Encoders::video(&Software, settings),
            false,
        )
    }

    fn audio(&self, format: AudioFormat) -> Result<Encoder<Sound>> {
        Encoders::audio(&Software, format)
    }
}

impl Decoders for Accelerated {
    fn has_video(&self, codec: VideoCodec) -> bool {
        self.device_for(codec).is_some() || Software.has_video(codec)
    }

    fn has_audio(&self, codec: AudioCodec) -> bool {
        Decoders::has_audio(&Software, codec)
    }

    fn video(&self, codec: VideoCodec) -> Result<Decoder<Picture>> {
        self.guard(
            codec,
            |device| device.decoder(codec),
            move || Decoders::video(&Software, codec),
            true,
        )
    }

    fn audio(&self, codec: AudioCodec) -> Result<Decoder<Sound>> {
        Decoders::audio(&Software, codec)
    }
}
