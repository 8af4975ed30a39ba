//! Everything that touches a screen, a codec or a sound device.
//!
//! Each job is a trait, and each system library is a back end behind a cargo feature. With no
//! feature the crate links no system library.
//!
//! | Job | Trait | Always there | Feature |
//! |---|---|---|---|
//! | Pictures to cast | [`VideoSource`] | [`TestPicture`] | `x11`, `wayland`: the screen; `v4l2`: a camera; `ffmpeg`: a file |
//! | Sound to cast | [`AudioSource`] | [`TestTone`] | `pulse`: system sound; `ffmpeg`: a file |
//! | Coding | [`Encoders`], [`Decoders`] | LPCM | `ffmpeg`: H.264, H.265, AAC, AC-3; `v4l2`, `vaapi`: hardware |
//! | Showing | [`Screen`] | | `sdl`: a window; `kms`: a console |
//! | A sink's input | [`InputTarget`] | A function | `x11`, `wayland`, `evdev` |
//! | Playing | [`AudioOutput`] | | `pulse`, `alsa` |
//!
//! A codec runs behind a [`CodecActor`], and a screen behind a [`Display`].

mod accelerated;
#[cfg(feature = "alsa")]
mod alsa;
#[cfg(feature = "dbus")]
mod awake;
mod backend;
mod capture;
mod codec;
mod codec_actor;
#[cfg(feature = "kms")]
mod console_input;
mod display;
mod error;
#[cfg(feature = "ffmpeg")]
pub mod ffmpeg;
mod fitter;
mod input;
#[cfg(feature = "kms")]
mod kms;
mod lpcm;
mod monitor;
mod picture;
#[cfg(feature = "pulse")]
pub mod pulse;
mod software;
mod sound;
mod test_picture;
mod test_tone;
mod trial;
#[cfg(feature = "evdev")]
mod uinput;
#[cfg(feature = "v4l2")]
pub mod v4l2;
#[cfg(feature = "wayland")]
pub mod wayland;
#[cfg(feature = "sdl")]
mod window;
#[cfg(feature = "sdl")]
mod window_input;
#[cfg(feature = "x11")]
pub mod x11;

pub use accelerated::{Accelerated, Accelerator};
#[cfg(feature = "alsa")]
pub use alsa::Alsa;
#[cfg(feature = "dbus")]
pub use awake::Awake;
pub use backend::Backend;
pub use capture::{AudioSource, Capture, Captured, Readiness, VideoSource};
pub use codec::{Codec, Coded, Decoder, Decoders, Encoder, Encoders, Job, VideoEncoding};
pub use codec_actor::{CodecActor, CodecEvent, Drain, Input};
pub use display::{Display, DisplayEvent, Screen};
pub use error::{Error, Result};
pub use fitter::{Fitter, PlaneMut};
pub use input::{Injector, InputTarget, within_picture};
pub use monitor::Monitor;
pub use picture::{Colour, DmaBuf, MAX_PICTURE_AREA, Picture, Pixels, Plane};
pub use software::Software;
pub use sound::{AudioOutput, Sound, Speaker, SystemOutput};
pub use test_picture::TestPicture;
pub use test_tone::TestTone;
pub use trial::measure_encoder;
#[cfg(feature = "evdev")]
pub use uinput::Uinput;
pub use wfd_protocol::session::source::{PictureShape, SoundShape};

/// The GPUs' render nodes.
#[cfg(any(feature = "sdl", feature = "vaapi"))]
fn render_nodes() -> Vec<std::path::PathBuf> {
    let nodes =
        (128..144).map(|number| std::path::PathBuf::from(format!("/dev/dri/renderD{number}")));
    nodes.filter(|node| node.exists()).collect()
}
