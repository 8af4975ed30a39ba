//! Pictures and sound that a program makes itself.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Weak};
use std::time::Instant;

use nix::sys::eventfd::{EfdFlags, EventFd};
use wfd_looper::Shared;
use wfd_protocol::format::{Mode, Size};

use crate::{
    AudioSource, Capture, Captured, Error, Picture, PictureShape, Readiness, Result, Sound,
    SoundShape, VideoSource,
};

const MAX_SOUNDS: usize = 256;

/// What one session has not taken yet.
#[derive(Debug)]
struct Tap<F> {
    waiting: Shared<VecDeque<Captured<F>>>,
    bell: EventFd,
}

#[derive(Debug)]
struct Taps<F>(Vec<Weak<Tap<F>>>);

impl<F: Clone + 'static> Taps<F> {
    /// Past `room`, the oldest frame goes.
    fn push(&mut self, frame: &F, room: usize) {
        self.0.retain(|tap| tap.strong_count() > 0);
        for tap in self.0.iter().filter_map(Weak::upgrade) {
            tap.waiting.with(|waiting| {
                waiting.push_back(Captured { frame: frame.clone(), at: Instant::now() });
                waiting.drain(..waiting.len().saturating_sub(room));
            });
            let _ = tap.bell.write(1);
        }
    }

    fn open(&mut self) -> Result<Arc<Tap<F>>> {
        let bell = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let bell = bell.map_err(|error| {
            Error::new(format!("cannot open a descriptor: {error}"), "raise the limit on files")
        })?;
        let tap = Arc::new(Tap { waiting: Shared::default(), bell });
        self.0.retain(|tap| tap.strong_count() > 0);
        self.0.push(Arc::downgrade(&tap));
        Ok(tap)
    }
}

struct Tapping<F> {
    tap: Arc<Tap<F>>,
    /// Whether a frame from before a pause is still good, as a picture is.
    keeps: bool,
}

impl<F> Capture<F> for Tapping<F> {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.tap.bell.as_fd())
    }

    fn poll(&mut self, _: Instant) -> Result<Readiness> {
        let _ = self.tap.bell.read();
        Ok(if self.tap.waiting.with(|waiting| waiting.is_empty()) {
            Readiness::Later(None)
        } else {
            Readiness::Ready
        })
    }

    fn take(&mut self, _: Instant) -> Result<Captured<F>> {
        self.tap
            .waiting
            .with(VecDeque::pop_front)
            .ok_or_else(|| Error::new("no frame waits", "poll first"))
    }

    fn resume(&mut self, now: Instant) {
        self.tap.waiting.with(|waiting| {
            waiting.retain(|_| self.keeps);
            waiting.iter_mut().for_each(|captured| captured.at = now);
        });
    }
}

/// Pictures that are pushed from any thread. Give a source one clone, and keep another.
#[derive(Debug, Clone)]
pub struct PictureFeed {
    size: Size,
    /// With the last picture, which a new session begins with.
    shared: Shared<(Taps<Picture>, Option<Picture>)>,
}

impl PictureFeed {
    /// A feed of pictures of this size, by which the mode is chosen.
    pub fn new(size: Size) -> Self {
        Self { size, shared: Shared::new((Taps(Vec::new()), None)) }
    }

    /// Sends a picture at once, in place of any that still waits. It is repeated until the next.
    pub fn push(&self, picture: Picture) {
        self.shared.with(|(taps, last)| taps.push(last.insert(picture), 1));
    }
}

impl VideoSource for PictureFeed {
    fn shape(&self) -> Result<PictureShape> {
        Ok(PictureShape { size: Some(self.size), frame_rate: None })
    }

    fn open(&self, _: Mode) -> Result<Box<dyn Capture<Picture>>> {
        self.shared.with(|(taps, last)| {
            let tap = taps.open()?;
            last.iter().for_each(|picture| taps.push(picture, 1));
            Ok(Box::new(Tapping { tap, keeps: true }) as _)
        })
    }
}

/// Stereo sound at 48 kHz that is pushed from any thread. Give a source one clone, and keep another.
#[derive(Debug, Clone)]
pub struct SoundFeed(Shared<Taps<Sound>>);

impl Default for SoundFeed {
    fn default() -> Self {
        Self(Shared::new(Taps(Vec::new())))
    }
}

impl SoundFeed {
    /// Sends samples, left and right in turn, that are to be heard from now. Push them in real time,
    /// about 10 ms at once; silence fills any gap.
    pub fn push(&self, samples: &[i16]) {
        let sound =
            Sound { shape: SoundShape::default(), samples: samples[..samples.len() & !1].to_vec() };
        self.0.with(|taps| taps.push(&sound, MAX_SOUNDS));
    }
}

impl AudioSource for SoundFeed {
    fn shape(&self) -> Result<SoundShape> {
        Ok(SoundShape::default())
    }

    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>> {
        if shape != SoundShape::default() {
            return Err(Error::new(
                "the session's sound is not stereo at 48 kHz, which a feed is",
                "implement AudioSource instead",
            ));
        }
        Ok(Box::new(Tapping { tap: self.0.with(Taps::open)?, keeps: false }))
    }
}
