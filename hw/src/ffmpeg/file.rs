//! A media file as a source of pictures and sound.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use ffmpeg_next::media::Type;
use wfd_protocol::format::Mode;
use wfd_protocol::session::source::{PictureShape, SoundShape};

use super::file_reader::{Reader, unplayable};
use super::file_tracks::{Film, Soundtrack, Track};
use crate::{AudioSource, Capture, Captured, Picture, Readiness, Result, Sound, VideoSource};

/// A media file, played in real time. Its tracks keep to one clock, which stands still while all
/// are paused and starts anew when all have been closed.
#[derive(Debug)]
pub struct MediaFile {
    path: PathBuf,
    picture: Option<PictureShape>,
    sound: Option<SoundShape>,
    duration: Option<Duration>,
    timeline: Mutex<Weak<Mutex<Timeline>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl MediaFile {
    /// Opens a file, and decodes the first frame of each track to be sure that it can.
    pub fn new(path: &Path) -> Result<Self> {
        let video = Reader::open(path, Type::Video)?;
        let duration = video.as_ref().and_then(Reader::duration);
        let picture = video.map(|reader| Film::new(reader).shape()).transpose()?.flatten();
        let sound = Reader::open(path, Type::Audio)?.and_then(Soundtrack::own_shape);
        if picture.is_none() && sound.is_none() {
            return Err(unplayable(path, "it has no picture or sound that can be decoded"));
        }
        Ok(Self { path: path.to_owned(), picture, sound, duration, timeline: Mutex::default() })
    }

    /// Whether it has pictures.
    pub fn has_video(&self) -> bool {
        self.picture.is_some()
    }

    /// How long a file with pictures lasts, if it says.
    pub fn duration(&self) -> Option<Duration> {
        self.duration
    }

    /// Whether it has sound.
    pub fn has_audio(&self) -> bool {
        self.sound.is_some()
    }

    fn play<T: Track + 'static>(
        &self,
        kind: Type,
        track: impl FnOnce(Reader) -> T,
    ) -> Result<Box<dyn Capture<T::Frame>>> {
        let reader = Reader::open(&self.path, kind)?
            .ok_or_else(|| unplayable(&self.path, "the track is missing"))?;
        let mut track = track(reader);
        track.next_time();
        let mut shared = lock(&self.timeline);
        let timeline = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&timeline);
        Ok(Box::new(Playing { track, timeline, is_running: false }))
    }
}

impl VideoSource for MediaFile {
    fn shape(&self) -> Result<PictureShape> {
        self.picture.ok_or_else(|| unplayable(&self.path, "it has no video"))
    }

    fn open(&self, _: Mode) -> Result<Box<dyn Capture<Picture>>> {
        self.play(Type::Video, Film::new)
    }
}

impl AudioSource for MediaFile {
    fn shape(&self) -> Result<SoundShape> {
        self.sound.ok_or_else(|| unplayable(&self.path, "it has no sound"))
    }

    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>> {
        self.play(Type::Audio, |reader| Soundtrack::new(reader, shape))
    }
}

#[derive(Debug, Default)]
struct Timeline {
    /// How many tracks are playing.
    running: usize,
    /// The position at `since`, or the position for now if no track is playing.
    position: Duration,
    since: Option<Instant>,
}

impl Timeline {
    fn position(&self, now: Instant) -> Duration {
        self.position
            + self.since.map_or(Duration::ZERO, |since| now.saturating_duration_since(since))
    }
}

struct Playing<T> {
    track: T,
    timeline: Arc<Mutex<Timeline>>,
    is_running: bool,
}

impl<T> Playing<T> {
    fn set_running(&mut self, running: bool, now: Instant) {
        if std::mem::replace(&mut self.is_running, running) != running {
            let mut timeline = lock(&self.timeline);
            timeline.position = timeline.position(now);
            timeline.running = if running { timeline.running + 1 } else { timeline.running - 1 };
            timeline.since = (timeline.running > 0).then_some(now);
        }
    }
}

impl<T> Drop for Playing<T> {
    fn drop(&mut self) {
        self.set_running(false, Instant::now());
    }
}

impl<T: Track> Capture<T::Frame> for Playing<T> {
    fn is_finite(&self) -> bool {
        true
    }

    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        let Some(next) = self.track.next_time() else { return Ok(Readiness::Ended) };
        let wait = next.saturating_sub(lock(&self.timeline).position(now));
        Ok(if wait.is_zero() { Readiness::Ready } else { Readiness::Later(Some(now + wait)) })
    }

    fn take(&mut self, now: Instant) -> Result<Captured<T::Frame>> {
        let position = lock(&self.timeline).position(now);
        let (frame, time) = self.track.take(position)?;
        Ok(Captured { frame, at: now.checked_sub(position.saturating_sub(time)).unwrap_or(now) })
    }

    fn resume(&mut self, now: Instant) {
        self.set_running(true, now);
    }

    fn pause(&mut self, now: Instant) {
        self.set_running(false, now);
    }
}
