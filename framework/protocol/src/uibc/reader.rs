//! A sink's packets to events.

use std::collections::HashMap;

use bytes::{Bytes, BytesMut};

use super::descriptor::{self, Field, KEYBOARD_PAGE};
use super::{Capability, GENERIC, HIDC, InputEvent, MAX_TOUCHES, Point};
use crate::format::Size;

const X: u32 = 0x1_0030;
const Y: u32 = 0x1_0031;
const WHEEL: u32 = 0x1_0038;
const PAN: u32 = 0xc_0238;
const BUTTONS: u32 = 0x9_0001;
const TIP: u32 = 0xd_0042;
const CONTACT_ID: u32 = 0xd_0051;
const CONTACT_COUNT: u32 = 0xd_0054;
/// What a keyboard reports when too many keys are down.
const ROLL_OVER: u8 = 1;
const PIXELS_PER_NOTCH: i32 = 40;
const MAX_NOTCHES: i32 = 127;

/// The layouts of USB's boot protocol, for a keyboard and a mouse that send no descriptor.
const BOOT: [&[u8]; 2] = [
    b"\x05\x07\x19\xe0\x29\xe7\x25\x01\x75\x01\x95\x08\x81\x02\x81\x01\x19\x00\x29\xff\x25\xff\x75\x08\x95\x06\x81\x00",
    b"\x05\x09\x19\x01\x29\x03\x25\x01\x75\x01\x95\x03\x81\x02\x95\x05\x81\x01\x05\x01\x09\x30\x09\x31\x15\x81\x25\x7f\x75\x08\x95\x02\x81\x06",
];

/// Input that the channel cannot go on after.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// A length below that of the header.
    #[error("a packet that is shorter than its header")]
    Length,
    /// A descriptor.
    #[error("a HID descriptor that is malformed, or beyond 4096 bytes or 1024 fields")]
    Descriptor,
}

/// Takes one packet off the front of `input`. An error empties it.
pub fn take_packet(input: &mut BytesMut) -> Option<Result<Bytes, Malformed>> {
    let &[first, _, high, low] = input.first_chunk()?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    if length < header_length(first) {
        input.clear();
        return Some(Err(Malformed::Length));
    }
    (input.len() >= length).then(|| Ok(input.split_to(length).freeze()))
}

fn header_length(first: u8) -> usize {
    if first & 0x10 == 0 { 4 } else { 6 }
}

/// Takes a head of `N` bytes and a value after its length.
fn take_value<'a, const N: usize>(body: &mut &'a [u8]) -> Option<([u8; N], &'a [u8])> {
    let (head, rest) = body.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let value;
    (value, *body) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
    Some((*head, value))
}

/// Keeps what is held down, so that it can tell changes and let go of everything.
#[derive(Debug, Default)]
pub struct Reader {
    agreed: Capability,
    size: [u32; 2],
    /// By the type of device, of which there are eight.
    layouts: HashMap<u8, Vec<Field>>,
    /// Each as the event that pressed it, with the device and report that hold it.
    held: Vec<([u8; 2], InputEvent)>,
    /// The peer's id of each finger, and where it is.
    fingers: [Option<(i64, Point)>; MAX_TOUCHES as usize],
    /// Of a touch report that comes in several parts.
    contacts_left: i64,
    pointer: Option<Point>,
    scrolled: [i32; 2],
    events: Vec<InputEvent>,
}

fn released(event: InputEvent) -> InputEvent {
    match event {
        InputEvent::Key(key, _) => InputEvent::Key(key, false),
        InputEvent::Character(character, _) => InputEvent::Character(character, false),
        InputEvent::Button(button, _) => InputEvent::Button(button, false),
        other => other,
    }
}

impl Reader {
    /// What has been agreed on, and the size of the picture in whose pixels Generic input is.
    pub fn configure(&mut self, agreed: Capability, size: Size) {
        (self.agreed, self.size) = (agreed, [size.width, size.height]);
    }

    /// The events of one packet from [`take_packet`]. Unknown categories and types are skipped.
    pub fn read(&mut self, packet: &[u8]) -> Result<Vec<InputEvent>, Malformed> {
        let &[first, category, ..] = packet else { return Err(Malformed::Length) };
        let mut body = packet.get(header_length(first)..).ok_or(Malformed::Length)?;
        match category & 15 {
            GENERIC => std::iter::from_fn(|| take_value(&mut body))
                .for_each(|([kind], data)| self.generic(kind, data)),
            HIDC => match take_value(&mut body) {
                Some(([_, kind @ 0..8, 1], value)) => drop(
                    self.layouts
                        .insert(kind, descriptor::parse(value).ok_or(Malformed::Descriptor)?),
                ),
                Some(([_, kind, 0], value)) => self.report(kind, value),
                _ => {}
            },
            _ => {}
        }
        Ok(std::mem::take(&mut self.events))
    }

    /// Lets go of every key, button and finger.
    pub fn release_all(&mut self) -> Vec<InputEvent> {
        let fingers =
            (0..).zip(std::mem::take(&mut self.fingers)).filter(|(_, finger)| finger.is_some());
        self.held
            .drain(..)
            .rev()
            .map(|(_, event)| released(event))
            .chain(fingers.map(|(at, _)| InputEvent::Touch(at, None)))
            .collect()
    }

    fn hold(&mut self, holder: [u8; 2], press: InputEvent, is_down: bool) {
        match (self.held.iter().position(|own| *own == (holder, press)), is_down) {
            (None, true) if self.held.len() < 64 => self.held.push((holder, press)),
            (Some(at), false) => drop(self.held.remove(at)),
            _ => return,
        }
        self.events.push(if is_down { press } else { released(press) });
    }

    fn point_at(&mut self, at: Point) {
        self.events
            .extend((self.pointer.replace(at) != Some(at)).then_some(InputEvent::Pointer(at)));
    }

    fn touch(&mut self, id: i64, at: Option<Point>) {
        let own =
            self.fingers.iter().position(|finger| finger.is_some_and(|finger| finger.0 == id));
        if let Some(slot) = own.or_else(|| at.and(self.fingers.iter().position(Option::is_none))) {
            let finger = at.map(|at| (id, at));
            self.events.extend(
                (std::mem::replace(&mut self.fingers[slot], finger) != finger)
                    .then_some(InputEvent::Touch(slot as u8, at)),
            );
        }
    }

    fn generic(&mut self, kind: u8, data: &[u8]) {
        const HOLDER: [u8; 2] = [u8::MAX; 2];
        let size = self.size;
        let place = |[a, b, c, d]: [u8; 4]| {
            Point::of_pixel([[a, b], [c, d]].map(|pair| u16::from_be_bytes(pair).into()), size)
        };
        match (kind, data) {
            (0..=2, [count, contacts @ ..]) => {
                for &[id, a, b, c, d] in contacts.as_chunks().0.iter().take((*count).into()) {
                    let (at, is_down) = (
                        place([a, b, c, d]),
                        self.fingers.iter().flatten().any(|finger| finger.0 == id.into()),
                    );
                    // With both agreed, contact 0 is the mouse for as long as it is alone.
                    let is_alone = *count == 1 && self.fingers.iter().all(Option::is_none);
                    if id == 0
                        && (self.agreed.generic.mouse && is_alone
                            || !self.agreed.generic.multi_touch)
                    {
                        self.point_at(at);
                        (kind < 2)
                            .then(|| self.hold(HOLDER, InputEvent::Button(0, true), kind == 0));
                    } else if kind < 2
                        || is_down
                        || id == 0 && self.held.contains(&(HOLDER, InputEvent::Button(0, true)))
                    {
                        (id == 0).then(|| self.hold(HOLDER, InputEvent::Button(0, true), false));
                        self.touch(id.into(), (kind != 1).then_some(at));
                    }
                }
            }
            (3 | 4, &[_, a, b, c, d, ..]) => {
                let characters =
                    [[a, b], [c, d]].into_iter().filter(|key| matches!(key, [0, 1..128]));
                characters.for_each(|[_, character]| {
                    self.hold(HOLDER, InputEvent::Character(character, true), kind == 3)
                });
            }
            (5, &[a, b, c, d, whole, part, ..]) => self.events.push(InputEvent::Zoom(
                place([a, b, c, d]),
                f64::from(u16::from_be_bytes([whole, part])) / 256.0,
            )),
            (6 | 7, &[high, low, ..]) => {
                let pixels = i32::from(u16::from_be_bytes([high & 0x1f, low]))
                    * if high >> 6 == 1 { PIXELS_PER_NOTCH } else { 1 };
                let total = &mut self.scrolled[usize::from(kind - 6)];
                *total += if (high & 0x20 != 0) == (kind == 6) { pixels } else { -pixels };
                let notches = (std::mem::replace(total, *total % PIXELS_PER_NOTCH)
                    / PIXELS_PER_NOTCH)
                    .clamp(-MAX_NOTCHES, MAX_NOTCHES);
                self.events.extend((notches != 0).then_some(if kind == 6 {
                    InputEvent::Scroll(0, notches)
                } else {
                    InputEvent::Scroll(notches, 0)
                }));
            }
            (8, &[whole, part, ..]) => self
                .events
                .push(InputEvent::Rotate(f64::from(i16::from_be_bytes([whole, part])) / 256.0)),
            _ => {}
        }
    }

    fn report(&mut self, kind: u8, mut report: &[u8]) {
        let Some(layout) = self
            .layouts
            .get(&kind)
            .cloned()
            .or_else(|| descriptor::parse(BOOT.get(usize::from(kind))?))
        else {
            return;
        };
        let id = if layout.iter().any(|field| field.report != 0) {
            report.split_off_first().copied().unwrap_or(0)
        } else {
            0
        };
        let values: Vec<(Field, i64)> = layout
            .iter()
            .filter(|field| field.report == id)
            .filter_map(|field| Some((*field, field.read(report)?)))
            .collect();
        let find = |usage, collection: Option<usize>| {
            values.iter().find(|(field, _)| {
                field.usage == usage && collection.is_none_or(|own| own == field.collection)
            })
        };
        let place = |collection| {
            let share = |(field, value): &(Field, i64)| {
                (((value - field.range.0) as f64 + 0.5)
                    / ((field.range.1 - field.range.0).max(1) + 1) as f64)
                    .clamp(0.0, 1.0)
            };
            Some(Point {
                x: share(find(X, collection).filter(|(field, _)| !field.is_relative)?),
                y: share(find(Y, collection)?),
            })
        };
        if find(TIP, None).is_some() {
            self.contacts_left = find(CONTACT_COUNT, None).map_or(i64::MAX, |(_, count)| {
                if *count > 0 { *count } else { self.contacts_left }
            });
            for (tip, is_down) in values
                .iter()
                .filter(|(field, _)| field.usage == TIP)
                .take(self.contacts_left as usize)
            {
                self.contacts_left -= 1;
                let id = find(CONTACT_ID, Some(tip.collection)).map_or(0, |(_, id)| *id);
                self.touch(id, place(Some(tip.collection)).filter(|_| *is_down != 0));
            }
            return;
        }
        let relative = |usage, most: i32| {
            find(usage, None)
                .filter(|(field, _)| field.is_relative)
                .map_or(0, |(_, value)| (*value).clamp((-most).into(), most.into()) as i32)
        };
        place(None).into_iter().for_each(|at| self.point_at(at));
        self.events.extend(
            Some(InputEvent::Motion(relative(X, 1 << 14), relative(Y, 1 << 14)))
                .filter(|motion| *motion != InputEvent::Motion(0, 0)),
        );
        self.press(&values, [kind, id]);
        self.events.extend(
            Some(InputEvent::Scroll(relative(PAN, MAX_NOTCHES), relative(WHEEL, MAX_NOTCHES)))
                .filter(|turn| *turn != InputEvent::Scroll(0, 0)),
        );
    }

    fn press(&mut self, values: &[(Field, i64)], holder: [u8; 2]) {
        let pressed = |&(field, value): &(Field, i64)| {
            let usage = if field.is_array {
                field.usage.checked_add(u32::try_from(value - field.range.0).ok()?)?
            } else {
                Some(field.usage).filter(|_| value != 0)?
            };
            match usage.wrapping_sub(BUTTONS) {
                button @ 0..5 => Some(InputEvent::Button(button as u8, true)),
                _ => u8::try_from(usage ^ KEYBOARD_PAGE << 16)
                    .ok()
                    .filter(|key| *key != 0)
                    .map(|key| InputEvent::Key(key, true)),
            }
        };
        let now: Vec<InputEvent> = values.iter().filter_map(pressed).collect();
        if !now.contains(&InputEvent::Key(ROLL_OVER, true)) {
            let lifted: Vec<_> = self
                .held
                .iter()
                .rev()
                .filter(|(own, press)| *own == holder && !now.contains(press))
                .map(|own| own.1)
                .collect();
            lifted.into_iter().for_each(|press| self.hold(holder, press, false));
            now.into_iter().for_each(|press| self.hold(holder, press, true));
        }
    }
}
