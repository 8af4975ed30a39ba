//! What a person does in the window.

use sdl2::event::Event;
use sdl2::mouse::{MouseButton, MouseWheelDirection};
use wfd_protocol::format::Size;
use wfd_protocol::uibc::{InputEvent, MAX_TOUCHES, Point};

/// Keeps SDL's id of each finger that is down.
#[derive(Default)]
pub(crate) struct WindowInput([Option<i64>; MAX_TOUCHES as usize]);

fn button(button: MouseButton, is_down: bool) -> Option<InputEvent> {
    let order = [
        MouseButton::Left,
        MouseButton::Right,
        MouseButton::Middle,
        MouseButton::X1,
        MouseButton::X2,
    ];
    Some(InputEvent::Button(order.iter().position(|own| *own == button)? as u8, is_down))
}

impl WindowInput {
    fn touch(&mut self, id: i64, at: Option<(f32, f32)>) -> Option<InputEvent> {
        let slot = self
            .0
            .iter()
            .position(|own| *own == Some(id))
            .or_else(|| at.and(self.0.iter().position(Option::is_none)))?;
        self.0[slot] = at.map(|_| id);
        Some(InputEvent::Touch(slot as u8, at.map(|(x, y)| Point { x: x.into(), y: y.into() })))
    }

    /// With places in the window. SDL's scan codes are HID usages, and the source repeats keys itself.
    pub fn translate(&mut self, event: Event, window: Size) -> Vec<InputEvent> {
        let pointer =
            |x, y| InputEvent::Pointer(Point::of_pixel([x, y], [window.width, window.height]));
        let is_down = matches!(event, Event::KeyDown { .. } | Event::MouseButtonDown { .. });
        let translated = match event {
            Event::KeyDown { scancode: Some(code), repeat: false, .. }
            | Event::KeyUp { scancode: Some(code), .. } => {
                u8::try_from(code as i32).ok().map(|usage| InputEvent::Key(usage, is_down))
            }
            Event::TextInput { text, .. } => {
                return text
                    .bytes()
                    .filter(u8::is_ascii)
                    .flat_map(|own| {
                        [true, false].map(|is_down| InputEvent::Character(own, is_down))
                    })
                    .collect();
            }
            Event::MouseMotion { x, y, .. } => Some(pointer(x, y)),
            Event::MouseButtonDown { mouse_btn, x, y, .. }
            | Event::MouseButtonUp { mouse_btn, x, y, .. } => {
                return [pointer(x, y)].into_iter().chain(button(mouse_btn, is_down)).collect();
            }
            Event::MouseWheel { x, y, direction: MouseWheelDirection::Flipped, .. } => {
                Some(InputEvent::Scroll(-x, -y))
            }
            Event::MouseWheel { x, y, .. } => Some(InputEvent::Scroll(x, y)),
            Event::FingerDown { finger_id, x, y, .. }
            | Event::FingerMotion { finger_id, x, y, .. } => self.touch(finger_id, Some((x, y))),
            Event::FingerUp { finger_id, .. } => self.touch(finger_id, None),
            _ => None,
        };
        translated.into_iter().collect()
    }
}
