//! Acting on a sink's input.

use wfd_protocol::format::Size;
use wfd_protocol::uibc::{InputEvent, Point};

use crate::Result;
use crate::fitter::Placement;

/// Where a sink's input goes. It is opened for each session, on a thread that does nothing else.
pub trait InputTarget: Send + Sync {
    /// Gets ready. Whatever the injector has pressed is released before it is dropped.
    fn open(&self) -> Result<Box<dyn Injector>>;
}

/// An open [`InputTarget`].
pub trait Injector {
    /// Acts on one event. Its places are in the picture that is captured, without any bars.
    fn inject(&mut self, event: InputEvent) -> Result<()>;
}

/// A function takes the events itself.
impl<F: Fn(InputEvent) + Clone + Send + Sync + 'static> InputTarget for F {
    fn open(&self) -> Result<Box<dyn Injector>> {
        Ok(Box::new(self.clone()))
    }
}

impl<F: Fn(InputEvent)> Injector for F {
    fn inject(&mut self, event: InputEvent) -> Result<()> {
        self(event);
        Ok(())
    }
}

/// Moves an event from a frame to the picture of this shape that is fitted into it. A place on a
/// bar goes to the picture's edge.
pub fn within_picture(event: InputEvent, shape: Size, frame: Size) -> InputEvent {
    let place = Placement::of(shape, frame);
    let share = |at: f64, whole: u32, start: u32, length: u32| {
        ((at * f64::from(whole) - f64::from(start)) / f64::from(length.max(1))).clamp(0.0, 1.0)
    };
    let inside = |at: Point| Point {
        x: share(at.x, frame.width, place.left, place.size.width),
        y: share(at.y, frame.height, place.top, place.size.height),
    };
    match event {
        InputEvent::Pointer(at) => InputEvent::Pointer(inside(at)),
        InputEvent::Touch(finger, at) => InputEvent::Touch(finger, at.map(inside)),
        InputEvent::Zoom(at, factor) => InputEvent::Zoom(inside(at), factor),
        other => other,
    }
}

/// What a desktop understands by a pinch: the wheel, with Ctrl.
#[cfg(any(feature = "evdev", feature = "wayland", feature = "x11"))]
pub(crate) fn zoom_by_wheel(injector: &mut dyn Injector, at: Point, factor: f64) -> Result<()> {
    const CONTROL: u8 = 0xe0;
    let notches = (factor.max(0.01).ln() / 1.1_f64.ln()).round() as i32;
    let events = [
        InputEvent::Pointer(at),
        InputEvent::Key(CONTROL, true),
        InputEvent::Scroll(0, notches),
        InputEvent::Key(CONTROL, false),
    ];
    events.into_iter().try_for_each(|event| injector.inject(event))
}

/// The X11 key symbol of an ASCII character.
#[cfg(any(feature = "wayland", feature = "x11"))]
pub(crate) fn key_symbol(character: u8) -> u32 {
    match character {
        b'\n' => 0xff0d,
        0x7f => 0xffff,
        ..b' ' => 0xff00 | u32::from(character),
        _ => character.into(),
    }
}
