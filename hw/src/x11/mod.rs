//! The X11 back end: capturing the screen, and asking about its panels.

#[cfg(feature = "sdl")]
mod outputs;
mod pointer;
mod screen;
mod shared_memory;
mod xtest;

#[cfg(feature = "sdl")]
pub(crate) use outputs::Outputs;
pub use screen::X11Screen;

/// Any failure of a request.
type Fault = Box<dyn std::error::Error>;
