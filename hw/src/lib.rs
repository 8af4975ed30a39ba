//! Everything that touches a screen, a codec or a sound device.
//!
//! Each job is a trait, and each system library is a back end behind a cargo feature. With no
//! feature the crate links no system library.
//!
//! | Job | Trait | Always there | Feature |
//! |---|---|---|---|
//! | Pictures to cast | [`VideoSource`] | [`PictureFeed`], [`TestPicture`] | `x11`, `wayland`: the screen; `v4l2`: a camera; `ffmpeg`: a file |
//! | Sound to cast | [`AudioSource`] | [`SoundFeed`], [`TestTone`] | `pulse`: system sound; `ffmpeg`: a file |
//! | Coding | [`Encoders`], [`Decoders`] | LPCM | `ffmpeg`: H.264, H.265, AAC, AC-3; `v4l2`, `vaapi`: hardware |
//! | Showing | [`Screen`] | | `sdl`: a window; `kms`: a console |
//! | A sink's input | [`InputTarget`] | A function | `x11`, `wayland`, `evdev` |
//! | Playing | [`AudioOutput`] | | `pulse`, `alsa` |
//!
//! Each runs on a thread of its own. A screen does so behind a [`Display`].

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
mod feed;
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
#[cfg(any(feature = "ffmpeg", feature = "sdl", feature = "x11"))]
#[cfg_attr(not(feature = "sdl"), allow(dead_code))]
mod rows;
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
#[doc(hidden)]
pub use awake::Awake;
pub use backend::Backend;
#[doc(no_inline)]
pub use bytes::Bytes;
pub use capture::{AudioSource, Capture, Captured, Readiness, VideoSource};
pub use codec::{Codec, Coded, Decoder, Decoders, Encoder, Encoders, Job, VideoEncoding};
#[doc(hidden)]
pub use codec_actor::{CodecActor, CodecEvent, Drain, Input};
pub use display::{Display, DisplayEvent, Screen};
pub use error::{Error, Result};
pub use feed::{PictureFeed, SoundFeed};
pub use fitter::{Fitter, PlaneMut};
#[doc(hidden)]
pub use input::within_picture;
pub use input::{Injector, InputTarget};
pub use monitor::Monitor;
pub use picture::{Colour, DmaBuf, MAX_PICTURE_AREA, Picture, Pixels, Plane};
pub use software::Software;
pub use sound::{AudioOutput, Sound, Speaker, SystemOutput};
pub use test_picture::TestPicture;
pub use test_tone::TestTone;
#[doc(hidden)]
pub use trial::measure_encoder;
#[cfg(feature = "evdev")]
pub use uinput::Uinput;
pub use wfd_looper::Recipient;
pub use wfd_protocol::params::{Connector, Edid};
pub use wfd_protocol::session::source::{PictureShape, SoundShape};
pub use wfd_protocol::time::Timestamp;
pub use wfd_protocol::uibc::{Devices, InputEvent, Point};
pub use wfd_protocol::{Failure, Step, format};

/// The GPUs' render nodes.
#[cfg(any(feature = "sdl", feature = "vaapi"))]
fn render_nodes() -> Vec<std::path::PathBuf> {
    let nodes =
        (128..144).map(|number| std::path::PathBuf::from(format!("/dev/dri/renderD{number}")));
    nodes.filter(|node| node.exists()).collect()
}
