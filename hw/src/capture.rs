//! Where pictures and sound come from.

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Instant;

use wfd_protocol::format::Mode;
use wfd_protocol::session::source::{PictureShape, SoundShape};

use crate::{Picture, Result, Sound};

/// Pictures to cast. It is opened anew for each session.
pub trait VideoSource: Send + Sync {
    /// The pictures' size and rate, by which the mode is chosen. It may block.
    fn shape(&self) -> Result<PictureShape>;

    /// Starts to capture. Pictures may have any size; `mode` is what they will be fitted to.
    fn open(&self, mode: Mode) -> Result<Box<dyn Capture<Picture>>>;
}

/// Sound to cast. It is opened anew for each session.
pub trait AudioSource: Send + Sync {
    /// The sound's own rate and channels, by which the format is chosen. It may block.
    fn shape(&self) -> Result<SoundShape>;

    /// Starts to capture in exactly this shape.
    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>>;
}

impl<T: VideoSource + ?Sized> VideoSource for Arc<T> {
    fn shape(&self) -> Result<PictureShape> {
        (**self).shape()
    }

    fn open(&self, mode: Mode) -> Result<Box<dyn Capture<Picture>>> {
        (**self).open(mode)
    }
}

impl<T: AudioSource + ?Sized> AudioSource for Arc<T> {
    fn shape(&self) -> Result<SoundShape> {
        (**self).shape()
    }

    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>> {
        (**self).open(shape)
    }
}

/// Whether a capture has a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Readiness {
    /// It has one.
    Ready,
    /// Not yet. Poll again when the descriptor is readable, or at this instant.
    Later(Option<Instant>),
    /// There will be no more.
    Ended,
}

/// A frame, and when it began.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Captured<F> {
    /// The frame.
    pub frame: F,
    /// When it was on the screen, or when its first sample was heard.
    pub at: Instant,
}

/// A running capture, on a thread of its own.
///
/// Finding a frame and taking it are apart, so that a screen is grabbed only when the picture can
/// be sent, and as late as possible.
pub trait Capture<F> {
    /// A descriptor that is readable when there is news. [`poll`](Self::poll) must drain it.
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Whether it will end, as a file does. A session ends with the last of such tracks.
    fn is_finite(&self) -> bool {
        false
    }

    /// Looks for a frame, without waiting.
    fn poll(&mut self, now: Instant) -> Result<Readiness>;

    /// Takes the newest picture, or all the sound so far. Called after [`Readiness::Ready`].
    fn take(&mut self, now: Instant) -> Result<Captured<F>>;

    /// Play begins, or goes on after a pause. What was captured meanwhile is stale.
    fn resume(&mut self, _now: Instant) {}

    /// Play is paused.
    fn pause(&mut self, _now: Instant) {}
}
