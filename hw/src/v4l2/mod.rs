//! Video4Linux2: stateful memory-to-memory codecs, and cameras.
//!
//! It follows the kernel's documents on stateful encoders and decoders. Where a driver departs from
//! them, the comment names it. Every ioctl goes through [`Node`], where a test can put a model.

mod camera;
mod controls;
mod decoder;
mod device;
mod encoder;
mod headers;
mod kernel;
mod layout;
mod node;
mod queue;

use std::time::Duration;

pub use camera::Camera;
pub use device::Device;
#[doc(hidden)]
pub use node::{
    Buffer, Command, Format, FourCc, Identity, Memory, Node, PlaneFormat, PlaneUse, Region, Side,
};
/// The kernel's names for controls and flags.
#[doc(hidden)]
pub use v4l::v4l_sys as sys;

/// A device that has work and gives nothing back for this long has hung.
const PATIENCE: Duration = Duration::from_secs(2);

fn failed(what: &'static str) -> impl Fn(std::io::Error) -> crate::Error {
    move |error| {
        crate::Error::new(
            format!("the V4L2 device failed to {what}: {error}"),
            "look at the kernel's log, or use software",
        )
    }
}
