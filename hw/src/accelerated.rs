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
        is_entry_point: Option<EntryTest<I>>,
    ) -> Result<Box<dyn Codec<I, O>>> {
        let Some(device) = self.device_for(codec) else { return software() };
        let mut guarded = match hardware(device) {
            Ok(codec) => Guarded {
                codec,
                spare: None,
                name: device.name(),
                has_failed: self.has_failed.clone(),
                is_entry_point,
                owes_picture: false,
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

type EntryTest<I> = Box<dyn Fn(&I) -> bool>;
type Spare<I, O> = Box<dyn FnOnce() -> Result<Box<dyn Codec<I, O>>>>;

struct Guarded<I, O> {
    codec: Box<dyn Codec<I, O>>,
    spare: Option<Spare<I, O>>,
    name: String,
    has_failed: Arc<AtomicBool>,
    /// A decoder's. It may fail on a damaged stream, so only a key frame shows that it is at fault.
    is_entry_point: Option<EntryTest<I>>,
    /// Whether a key frame has gone in, and nothing has come out since.
    owes_picture: bool,
}

impl<I, O> Guarded<I, O> {
    fn recover<T: Default>(&mut self, error: Error) -> Result<T> {
        if self.is_entry_point.is_some() && !self.owes_picture {
            return Err(error);
        }
        let Some(Ok(software)) = self.spare.take().map(|open| open()) else { return Err(error) };
        self.codec = software;
        self.has_failed.store(true, Ordering::Relaxed);
        let news = format!("software takes the place of {}: {}", self.name, error.cause());
        // A new encoder begins with a key frame. A new decoder needs one, and says so by an error.
        if self.is_entry_point.is_some() {
            return Err(Error::new(news, "look at the kernel's log"));
        }
        tracing::warn!("{news}");
        Ok(T::default())
    }
}

impl<I, O> Codec<I, O> for Guarded<I, O> {
    fn push(&mut self, input: I) -> Result<()> {
        self.owes_picture |= self.is_entry_point.as_ref().is_some_and(|test| test(&input));
        self.codec.push(input).or_else(|error| self.recover(error))
    }

    fn pull(&mut self) -> Result<Option<O>> {
        let output = self.codec.pull().or_else(|error| self.recover(error))?;
        self.owes_picture &= output.is_none();
        Ok(output)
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
            None,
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
            Some(Box::new(move |unit: &bytes::Bytes| {
                wfd_protocol::elementary::is_entry_point(codec, unit)
            })),
        )
    }

    fn audio(&self, codec: AudioCodec) -> Result<Decoder<Sound>> {
        Decoders::audio(&Software, codec)
    }
}

#[cfg(all(test, feature = "ffmpeg"))]
mod tests {
    use bytes::Bytes;

    use super::*;

    struct Broken;

    impl Codec<Bytes, Picture> for Broken {
        fn push(&mut self, _: Bytes) -> Result<()> {
            Err(Error::new("broken", ""))
        }

        fn pull(&mut self) -> Result<Option<Picture>> {
            Ok(None)
        }
    }

    #[test]
    fn only_a_failed_key_frame_counts_against_a_decoder() {
        let has_failed = Arc::new(AtomicBool::new(false));
        let mut guarded = Guarded {
            codec: Box::new(Broken),
            spare: Some(Box::new(|| Decoders::video(&Software, VideoCodec::H264))),
            name: String::new(),
            has_failed: has_failed.clone(),
            is_entry_point: Some(Box::new(|unit: &Bytes| unit == "key")),
            owes_picture: false,
        };
        let mut falls_back = |unit: &'static str| {
            guarded.push(unit.into()).is_err() && has_failed.load(Ordering::Relaxed)
        };
        assert_eq!([falls_back("other"), falls_back("key")], [false, true]);
    }
}
