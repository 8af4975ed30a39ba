//! The user input back channel, from a sink to a source.

mod capability;
mod descriptor;
mod keys;
mod reader;
mod writer;

use bytes::{BufMut, Bytes, BytesMut};
pub use capability::{Capability, Devices};
pub use keys::{linux_key, us_character, us_key, usage_of_linux_key};
pub use reader::{Malformed, Reader, take_packet};
pub use writer::Writer;

const GENERIC: u8 = 0;
const HIDC: u8 = 1;
/// The most fingers that are followed at once.
pub const MAX_TOUCHES: u8 = 10;

/// A place in a picture, from 0 at its top left edge to 1 at its bottom right edge.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Point {
    /// Across.
    pub x: f64,
    /// Down.
    pub y: f64,
}

impl Point {
    /// The middle of this one of so many pixels.
    pub fn of_pixel([x, y]: [i32; 2], [width, height]: [u32; 2]) -> Self {
        let share = |at: i32, length: u32| {
            ((f64::from(at) + 0.5) / f64::from(length.max(1))).clamp(0.0, 1.0)
        };
        Self { x: share(x, width), y: share(y, height) }
    }

    /// The one of so many pixels that this is in.
    pub fn pixel(self, [width, height]: [u32; 2]) -> [u32; 2] {
        [(self.x, width), (self.y, height)].map(|(share, length)| {
            ((share * f64::from(length)) as u32).min(length.saturating_sub(1))
        })
    }
}

/// Something that a person did at the sink. Its `Debug` form leaves out which key it was.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum InputEvent {
    /// A key, by its position as a HID usage, went down or came up.
    Key(u8, bool),
    /// The key of this ASCII character went down or came up. Only the Generic category has these.
    Character(u8, bool),
    /// The pointer is here.
    Pointer(Point),
    /// The pointer has moved by so many pixels.
    Motion(i32, i32),
    /// A button went down or came up: 0 is the left, 1 the right, 2 the middle, 3 back, 4 forward.
    Button(u8, bool),
    /// The wheel turned by so many notches to the right, and up.
    Scroll(i32, i32),
    /// A finger, numbered below [`MAX_TOUCHES`], is here or has lifted.
    Touch(u8, Option<Point>),
    /// A pinch about this place, by this factor.
    Zoom(Point, f64),
    /// A turn, in radians anticlockwise.
    Rotate(f64),
}

impl std::fmt::Debug for InputEvent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Key(_, is_down) | Self::Character(_, is_down) => write!(f, "Key(_, {is_down})"),
            Self::Pointer(at) => write!(f, "Pointer({at:?})"),
            Self::Motion(x, y) => write!(f, "Motion({x}, {y})"),
            Self::Button(button, is_down) => write!(f, "Button({button}, {is_down})"),
            Self::Scroll(right, up) => write!(f, "Scroll({right}, {up})"),
            Self::Touch(finger, at) => write!(f, "Touch({finger}, {at:?})"),
            Self::Zoom(at, factor) => write!(f, "Zoom({at:?}, {factor})"),
            Self::Rotate(angle) => write!(f, "Rotate({angle})"),
        }
    }
}

/// A whole packet, padded to an even length, around a head and a value with its length between.
fn packet(category: u8, head: &[u8], value: &[u8]) -> Bytes {
    let length = (4 + head.len() + 2 + value.len()).next_multiple_of(2);
    let mut packet = BytesMut::from(&[0, category][..]);
    packet.put_u16(length as u16);
    packet.put_slice(head);
    packet.put_u16(value.len() as u16);
    packet.put_slice(value);
    packet.resize(length, 0);
    packet.freeze()
}

#[cfg(test)]
mod tests;
