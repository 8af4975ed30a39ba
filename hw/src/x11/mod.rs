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

/// Whether the server that `DISPLAY` names lets this program in.
#[doc(hidden)]
pub fn answers() -> bool {
    x11rb::connect(None).is_ok()
}

/// Any failure of a request.
type Fault = Box<dyn std::error::Error>;

/// Those of `count` rows or columns from `first` that are in a picture of this length.
fn clipped(first: i32, count: u16, length: u32) -> std::ops::Range<u32> {
    let within = |at: i32| (at.max(0) as u32).min(length);
    within(first)..within(first + i32::from(count))
}
