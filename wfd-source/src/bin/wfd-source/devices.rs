//! Opens what `--video` and `--audio` name, with whichever back ends this build has.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_source::hw::{self, AudioSource, TestPicture, TestTone, VideoSource};
use wfd_source::{Builder, Failure, Step};

use crate::options::{Audio, Media, Video};

/// Adds the way in which a screen takes input.
type AddInput = Box<dyn FnOnce(Builder) -> Builder>;
type Tracks = (Option<Arc<dyn VideoSource>>, Option<Arc<dyn AudioSource>>);

#[cfg(feature = "wayland")]
fn wayland_screen(
    media: &Media,
    _input: &mut Option<AddInput>,
) -> hw::Result<Arc<dyn VideoSource>> {
    use hw::wayland::{Part, WaylandScreen};
    let (part, name) = match media.video {
        _ if media.extend => (Part::Extension, "extension"),
        Video::Window => (Part::Window, "window"),
        _ => (Part::Monitor, "monitor"),
    };
    let token = wfd_cli::state_folder().map(|folder| folder.join(format!("{name}.token")));
    token.iter().filter(|_| media.pick).for_each(|token| drop(std::fs::remove_file(token)));
    let screen = WaylandScreen::ask(part, media.allow_input, token.as_deref())?;
    *_input = screen
        .remote_desktop()
        .map(|desktop| Box::new(|builder: Builder| builder.input(desktop)) as _);
    Ok(Arc::new(screen))
}

#[cfg(not(feature = "wayland"))]
fn wayland_screen(_: &Media, _input: &mut Option<AddInput>) -> hw::Result<Arc<dyn VideoSource>> {
    Err(hw::Error::not_built("Wayland capture", "wayland"))
}

pub fn is_wayland() -> bool {
    std::env::var_os("WAYLAND_DISPLAY").is_some_and(|name| !name.is_empty())
}

/// Says what would be captured, without a dialog.
pub fn look_at_screen(media: &Media) -> hw::Result<String> {
    #[cfg(feature = "wayland")]
    if is_wayland() {
        return hw::wayland::WaylandScreen::check()
            .map(|()| "Wayland, through the ScreenCast portal".into());
    }
    let size = screen(media, &mut None)?.shape()?.size;
    Ok(size.map_or("X11".into(), |size| format!("X11, {size}")))
}

fn screen(media: &Media, _input: &mut Option<AddInput>) -> hw::Result<Arc<dyn VideoSource>> {
    if is_wayland() {
        return wayland_screen(media, _input);
    }
    if media.extend || media.video == Video::Window {
        let cause = "a second desktop or a single window takes a Wayland session, and its ScreenCast portal";
        return Err(hw::Error::new(
            cause,
            "on X11, add a monitor with `xrandr --setmonitor` and name it with --monitor",
        ));
    }
    #[cfg(feature = "x11")]
    {
        let screen = hw::x11::X11Screen::default().monitor(media.monitor.clone());
        let target = screen.clone();
        *_input = Some(Box::new(|builder| builder.input(target)));
        Ok(Arc::new(screen))
    }
    #[cfg(not(feature = "x11"))]
    Err(hw::Error::not_built("screen capture", "x11"))
}

pub fn kernel_input() -> hw::Result<AddInput> {
    #[cfg(feature = "evdev")]
    return hw::InputTarget::open(&hw::Uinput::default())
        .map(|_| Box::new(|builder: Builder| builder.input(hw::Uinput::default())) as _);
    #[cfg(not(feature = "evdev"))]
    Err(hw::Error::not_built("input through the kernel", "evdev"))
}

fn camera(_path: &Path) -> hw::Result<Arc<dyn VideoSource>> {
    #[cfg(feature = "v4l2")]
    return Ok(Arc::new(hw::v4l2::Camera::new(_path)));
    #[cfg(not(feature = "v4l2"))]
    Err(hw::Error::not_built("camera capture", "v4l2"))
}

pub fn system_sound(_media: &Media) -> hw::Result<Arc<dyn AudioSource>> {
    #[cfg(feature = "pulse")]
    return Ok(Arc::new(if _media.keep_speakers {
        hw::pulse::Pulse::default()
    } else {
        hw::pulse::Pulse::silencing_speakers()
    }));
    #[cfg(not(feature = "pulse"))]
    Err(hw::Error::not_built("system sound", "pulse"))
}

/// Puts the desktop back as it was when it is dropped, since the program does not wait for the
/// threads that would. It does so for a source that has crashed, too.
pub struct Desktop {
    has_system_sound: bool,
    extension: Option<Arc<dyn VideoSource>>,
}

impl Desktop {
    fn restore_speakers(&self) {
        if self.has_system_sound {
            #[cfg(feature = "pulse")]
            hw::pulse::Pulse::restore_speakers();
        }
    }
}

impl Drop for Desktop {
    fn drop(&mut self) {
        self.restore_speakers();
        // The last reference has to be ours, for the output to be removed before the exit.
        let limit = Instant::now() + Duration::from_secs(2);
        while self.extension.as_ref().is_some_and(|screen| Arc::strong_count(screen) > 1)
            && Instant::now() < limit
        {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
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

/// A camera, or a media file.
pub fn at_path(path: &Path) -> hw::Result<Tracks> {
    let is_camera =
        path.canonicalize().as_deref().unwrap_or(path).to_string_lossy().starts_with("/dev/video");
    if is_camera { Ok((Some(camera(path)?), None)) } else { file(path) }
}

pub fn add_to(builder: Builder, media: &Media) -> Result<(Builder, Desktop), Failure> {
    open(builder, media).map_err(|error| error.at(Step::Start))
}

fn open(mut builder: Builder, media: &Media) -> hw::Result<(Builder, Desktop)> {
    let mut input = None;
    let (video, own_sound): Tracks = match &media.video {
        Video::Screen | Video::Window => (Some(screen(media, &mut input)?), None),
        Video::Test => (Some(Arc::new(TestPicture::default())), None),
        Video::None => (None, None),
        Video::File(path) => at_path(path)?,
    };
    let has_system_sound = media.audio.map_or(own_sound.is_none(), |audio| audio == Audio::System);
    let desktop = Desktop { has_system_sound, extension: video.clone().filter(|_| media.extend) };
    desktop.restore_speakers();
    let audio: Option<Arc<dyn AudioSource>> = match (media.audio, own_sound) {
        (None, Some(own)) => Some(own),
        (None | Some(Audio::System), _) => Some(system_sound(media)?),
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
    if media.allow_input {
        builder = input.map_or_else(kernel_input, Ok)?(builder);
        wfd_cli::say("input is allowed: a sink that connects can type and click on this machine");
    }
    if let Some(video) = video {
        let (encoders, choice) = media.encoder.encoders()?;
        wfd_cli::say(choice);
        builder = builder.video(video).encoders(encoders);
    }
    Ok((audio.into_iter().fold(builder, Builder::audio), desktop))
}
