//! Everything that touches a screen, a codec or a sound device.
//!
//! Each job is a trait, and each system library is a back end behind a cargo feature. With no
//! feature the crate links no system library.
//!
//! | Job | Trait | Always there | Feature |
//! |---|---|---|---|
//! | Pictures to cast | [`VideoSource`] | [`TestPicture`] | `x11`: the screen; `ffmpeg`: a file |
//! | Sound to cast | [`AudioSource`] | [`TestTone`] | `pulse`: system sound; `ffmpeg`: a file |
//! | Coding | [`Encoders`], [`Decoders`] | LPCM | `ffmpeg`: H.264, H.265, AAC, AC-3 |
//! | Showing | [`Screen`] | | `sdl`: a window |
//! | Playing | [`AudioOutput`] | | `pulse` |
//!
//! A codec runs behind a [`CodecActor`], and a screen behind a [`Display`].

mod capture;
mod codec;
mod codec_actor;
mod display;
mod error;
#[cfg(feature = "ffmpeg")]
pub mod ffmpeg;
mod fitter;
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
#[cfg(feature = "sdl")]
mod window;
#[cfg(feature = "x11")]
pub mod x11;

pub use capture::{AudioSource, Capture, Captured, Readiness, VideoSource};
pub use codec::{Codec, Coded, Decoder, Decoders, Encoder, Encoders, Job, VideoEncoding};
pub use codec_actor::{CodecActor, CodecEvent, Input};
pub use display::{Display, DisplayEvent, Screen};
pub use error::{Error, Result};
pub use fitter::{Fitter, PlaneMut};
pub use monitor::Monitor;
pub use picture::{Colour, MAX_PICTURE_AREA, Picture, Pixels, Plane};
pub use software::Software;
pub use sound::{AudioOutput, Sound, Speaker};
pub use test_picture::TestPicture;
pub use test_tone::TestTone;
pub use trial::measure_encoder;
pub use wfd_protocol::session::source::{PictureShape, SoundShape};
