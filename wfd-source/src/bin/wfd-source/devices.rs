//! Opens what `--video` and `--audio` name, with whichever back ends this build has.

use std::path::Path;
use std::sync::Arc;

use wfd_source::hw::{self, AudioSource, TestPicture, TestTone, VideoSource};
use wfd_source::{Builder, Failure, Step};

use crate::options::{Audio, Media, Video};

type Tracks = (Option<Arc<dyn VideoSource>>, Option<Arc<dyn AudioSource>>);

fn screen() -> hw::Result<Arc<dyn VideoSource>> {
    #[cfg(feature = "x11")]
    return Ok(Arc::new(hw::x11::X11Screen::default()));
    #[cfg(not(feature = "x11"))]
    Err(hw::Error::not_built("screen capture", "x11"))
}

fn system_sound() -> hw::Result<Arc<dyn AudioSource>> {
    #[cfg(feature = "pulse")]
    return Ok(Arc::new(hw::pulse::Pulse::default()));
    #[cfg(not(feature = "pulse"))]
    Err(hw::Error::not_built("system sound", "pulse"))
}

#[cfg(feature = "ffmpeg")]
fn file(path: &Path) -> hw::Result<Tracks> {
    let file = Arc::new(hw::ffmpeg::MediaFile::new(path)?);
    // Silence for a file without sound, because some televisions hang up without an audio track.
    let sound: Arc<dyn AudioSource> = if file.has_audio() {
        file.clone()
    } else {
        Arc::new(TestTone::silent().lasting(file.duration()))
    };
    Ok((file.has_video().then_some(file as _), Some(sound)))
}

#[cfg(not(feature = "ffmpeg"))]
fn file(_: &Path) -> hw::Result<Tracks> {
    Err(hw::Error::not_built("reader for media files", "ffmpeg"))
}

pub fn add_to(builder: Builder, media: &Media) -> Result<Builder, Failure> {
    open(builder, media).map_err(|error| error.at(Step::Start))
}

fn open(mut builder: Builder, media: &Media) -> hw::Result<Builder> {
    let (video, own_sound): Tracks = match &media.video {
        Video::Screen => (Some(screen()?), None),
        Video::Test => (Some(Arc::new(TestPicture::default())), None),
        Video::None => (None, None),
        Video::File(path) => file(path)?,
    };
    let audio: Option<Arc<dyn AudioSource>> = match (media.audio, own_sound) {
        (None, Some(own)) => Some(own),
        (None | Some(Audio::System), _) => Some(system_sound()?),
        (Some(Audio::Test), _) => Some(Arc::new(TestTone::default())),
        (Some(Audio::Silence), _) => Some(Arc::new(TestTone::silent())),
        (Some(Audio::None), _) => None,
    };
    // What a session cannot do without is tried now, and not when a sink is waiting.
    match (&video, &audio) {
        (Some(video), _) => drop(video.shape()?),
        (None, Some(audio)) => drop(audio.shape()?),
        (None, None) => {}
    }
    if let Some(video) = video {
        builder = builder.video(video);
    }
    Ok(audio.into_iter().fold(builder, Builder::audio))
}
