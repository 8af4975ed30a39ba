//! A sink's events to packets. HIDC is used for whatever the source takes that way.

use bytes::Bytes;

use super::keys::{MODIFIERS, us_character};
use super::{Capability, GENERIC, HIDC, InputEvent, MAX_TOUCHES, Point, packet};
use crate::format::Size;

const USB: u8 = 1;
const KEYBOARD: u8 = 0;
const MOUSE: u8 = 1;
const MULTI_TOUCH: u8 = 3;
const AXIS: u32 = 1 << 15;

/// Eight modifiers, a spare byte, and six keys.
const KEYBOARD_DESCRIPTOR: &[u8] =
    b"\x05\x01\x09\x06\xa1\x01\x05\x07\x19\xe0\x29\xe7\x15\x00\x25\x01\x75\x01\x95\x08\x81\x02\
    \x75\x08\x95\x01\x81\x03\x19\x00\x29\xdf\x26\xdf\x00\x95\x06\x81\x00\xc0";
/// Five buttons, an absolute place, the wheel, and the sideways wheel.
const MOUSE_DESCRIPTOR: &[u8] = b"\x05\x01\x09\x02\xa1\x01\x09\x01\xa1\x00\x05\x09\x19\x01\x29\x05\x15\x00\x25\x01\x75\x01\x95\x05\x81\x02\
    \x95\x03\x81\x03\x05\x01\x09\x30\x09\x31\x26\xff\x7f\x75\x10\x95\x02\x81\x02\x09\x38\x15\x81\x25\x7f\x75\x08\x95\x01\x81\x06\
    \x05\x0c\x0a\x38\x02\x81\x06\xc0\xc0";
/// A tip switch, an id and a place.
const FINGER: &[u8] = b"\x05\x0d\x09\x22\xa1\x02\x09\x42\x15\x00\x25\x01\x75\x01\x95\x01\x81\x02\x95\x07\x81\x03\x09\x51\x25\x7f\x75\x08\
    \x95\x01\x81\x02\x05\x01\x09\x30\x09\x31\x26\xff\x7f\x75\x10\x95\x02\x81\x02\xc0";

/// Report 1 has every finger and their count. Feature 2 is the most that there can be.
fn touch_descriptor() -> Vec<u8> {
    let end = [
        b"\x05\x0d\x09\x54\x25\x7f\x75\x08\x95\x01\x81\x02\x85\x02\x09\x55\x25",
        &[MAX_TOUCHES][..],
        b"\xb1\x02\xc0",
    ]
    .concat();
    [b"\x05\x0d\x09\x04\xa1\x01\x85\x01".to_vec(), FINGER.repeat(MAX_TOUCHES.into()), end].concat()
}

fn on_axes(at: Point) -> Vec<u8> {
    at.pixel([AXIS; 2]).into_iter().flat_map(|value| (value as u16).to_le_bytes()).collect()
}

/// Keeps what is held down, which every HID report repeats.
#[derive(Debug, Default)]
pub struct Writer {
    agreed: Capability,
    size: [u32; 2],
    keys: Vec<u8>,
    buttons: u8,
    pointer: Point,
    touches: [Option<Point>; MAX_TOUCHES as usize],
}

impl Writer {
    /// Begins anew with what the source has asked for. Returns the descriptors, which go first.
    pub fn begin(&mut self, agreed: Capability) -> Vec<Bytes> {
        *self = Self { agreed, size: self.size, pointer: self.pointer, ..Self::default() };
        let hidc = agreed.hidc;
        let descriptors = [
            (hidc.keyboard, KEYBOARD, KEYBOARD_DESCRIPTOR),
            (hidc.mouse, MOUSE, MOUSE_DESCRIPTOR),
            (hidc.multi_touch, MULTI_TOUCH, &touch_descriptor()),
        ];
        descriptors
            .into_iter()
            .filter(|own| own.0)
            .map(|(_, kind, descriptor)| packet(HIDC, &[USB, kind, 1], descriptor))
            .collect()
    }

    /// The size of the negotiated picture, in whose pixels Generic input is.
    pub fn set_size(&mut self, size: Size) {
        self.size = [size.width, size.height];
    }

    fn pixel(&self, at: Point) -> Vec<u8> {
        at.pixel(self.size).into_iter().flat_map(|value| (value as u16).to_be_bytes()).collect()
    }

    /// The mouse is contact 0, and the fingers follow it.
    fn contact(&self, kind: u8, id: u8, at: Point) -> Bytes {
        packet(GENERIC, &[kind], &[vec![1, id], self.pixel(at)].concat())
    }

    fn key(&mut self, usage: u8, is_down: bool) -> Option<Bytes> {
        if !self.agreed.hidc.keyboard {
            // What is printable comes as a character, by the sink's own layout.
            let control = us_character(usage, false).filter(u8::is_ascii_control)?;
            return self.write(InputEvent::Character(control, is_down)).pop();
        }
        self.keys.retain(|key| *key != usage);
        self.keys.extend(is_down.then_some(usage));
        let modifiers = self
            .keys
            .iter()
            .filter_map(|key| 1_u8.checked_shl(key.checked_sub(MODIFIERS)?.into()))
            .sum();
        let mut report = vec![modifiers, 0];
        report.extend(self.keys.iter().filter(|key| **key < MODIFIERS));
        report.resize(8, 0);
        Some(packet(HIDC, &[USB, KEYBOARD, 0], &report))
    }

    fn mouse(&self, right: i32, up: i32) -> Bytes {
        let wheels = [up, right].map(|notches| notches.clamp(-127, 127) as u8);
        packet(
            HIDC,
            &[USB, MOUSE, 0],
            &[vec![self.buttons], on_axes(self.pointer), wheels.to_vec()].concat(),
        )
    }

    fn touch(&mut self, finger: u8, at: Option<Point>) -> Option<Bytes> {
        let before = std::mem::replace(self.touches.get_mut(usize::from(finger))?, at);
        let (place, generic) = (at.or(before)?, self.agreed.generic);
        if !self.agreed.hidc.multi_touch {
            let kind = if at.is_none() { 1 } else { 2 * u8::from(before.is_some()) };
            let is_taken =
                generic.multi_touch || finger == 0 && (generic.single_touch || generic.mouse);
            return is_taken.then(|| {
                self.contact(kind, finger + u8::from(generic.mouse && generic.multi_touch), place)
            });
        }
        // A finger that lifts is reported once more, without its tip.
        let fingers = (0..).zip(self.touches).filter_map(|(id, at)| {
            Some(
                [vec![at.is_some().into(), id], on_axes(at.or((id == finger).then_some(place))?)]
                    .concat(),
            )
        });
        let mut report = [vec![1], fingers.flatten().collect()].concat();
        let count = report.len() / 6;
        report.resize(1 + 6 * usize::from(MAX_TOUCHES), 0);
        report.push(count as u8);
        Some(packet(HIDC, &[USB, MULTI_TOUCH, 0], &report))
    }

    /// The packets for one event; none if the source does not take its kind.
    pub fn write(&mut self, event: InputEvent) -> Vec<Bytes> {
        let Capability { generic, hidc, .. } = self.agreed;
        let fixed_point = |value: f64| (value * 256.0).round() as i32 as u16;
        match event {
            InputEvent::Pointer(at) => self.pointer = at,
            InputEvent::Motion(x, y) => {
                let [left, top] = self.pointer.pixel(self.size).map(|at| at as i32);
                self.pointer =
                    Point::of_pixel([left.saturating_add(x), top.saturating_add(y)], self.size);
            }
            InputEvent::Button(button @ 0..5, is_down) => {
                self.buttons = self.buttons & !(1 << button) | u8::from(is_down) << button
            }
            _ => {}
        }
        let packet = match event {
            InputEvent::Key(usage, is_down) => self.key(usage, is_down),
            InputEvent::Touch(finger, at) => self.touch(finger, at),
            InputEvent::Character(character, is_down) if generic.keyboard && !hidc.keyboard => {
                Some(packet(GENERIC, &[4 - u8::from(is_down)], &[0, 0, character, 0, 0]))
            }
            InputEvent::Pointer(_) | InputEvent::Motion(..) | InputEvent::Button(..)
                if hidc.mouse =>
            {
                Some(self.mouse(0, 0))
            }
            InputEvent::Scroll(right, up) if hidc.mouse => Some(self.mouse(right, up)),
            InputEvent::Pointer(_) | InputEvent::Motion(..) if generic.mouse => {
                Some(self.contact(2, 0, self.pointer))
            }
            InputEvent::Button(0, is_down) if generic.mouse => {
                Some(self.contact((!is_down).into(), 0, self.pointer))
            }
            // A source that takes no mouse gets the left button as a finger.
            InputEvent::Button(0, is_down) => self.touch(0, is_down.then_some(self.pointer)),
            InputEvent::Pointer(_) | InputEvent::Motion(..) if self.buttons & 1 != 0 => {
                self.touch(0, Some(self.pointer))
            }
            InputEvent::Scroll(right, up) if generic.mouse => {
                let notches = |(kind, count, is_flagged): (u8, i32, bool)| {
                    packet(
                        GENERIC,
                        &[kind],
                        &(0x4000
                            | u16::from(is_flagged) << 13
                            | count.unsigned_abs().min(0x1fff) as u16)
                            .to_be_bytes(),
                    )
                };
                return [(6, up, up > 0), (7, right, right < 0)]
                    .into_iter()
                    .filter(|turn| turn.1 != 0)
                    .map(notches)
                    .collect();
            }
            InputEvent::Zoom(at, factor) if generic.gesture => Some(packet(
                GENERIC,
                &[5],
                &[self.pixel(at), fixed_point(factor).to_be_bytes().to_vec()].concat(),
            )),
            InputEvent::Rotate(angle) if generic.gesture => {
                Some(packet(GENERIC, &[8], &fixed_point(angle).to_be_bytes()))
            }
            _ => None,
        };
        packet.into_iter().collect()
    }
}
