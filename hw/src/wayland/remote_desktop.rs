//! Input through `org.freedesktop.portal.RemoteDesktop`.

use std::collections::HashMap;

use wfd_protocol::format::Size;
use wfd_protocol::uibc::{InputEvent, MAX_TOUCHES, Point, linux_key};
use zbus::{OwnedObjectPath, Variant};

use super::portal::{NAME, PATH, REMOTE_DESKTOP};
use crate::input::{key_symbol, zoom_by_wheel};
use crate::{Error, Injector, InputTarget, Result};

const KEYBOARD: u32 = 1;
const POINTER: u32 = 2;
const TOUCH_SCREEN: u32 = 4;
const LEFT_BUTTON: i32 = 0x110;

/// The input of a desktop whose screen is being shared.
#[derive(Debug, Clone)]
pub struct RemoteDesktop {
    pub(super) bus: zbus::Connection,
    pub(super) session: OwnedObjectPath,
    pub(super) node: u32,
    /// In the desktop's scaled pixels.
    pub(super) size: Size,
    /// A bit for each kind that the user has agreed to. The portal refuses the others.
    pub(super) devices: u32,
    /// A bit for each that is down.
    pub(super) fingers: u16,
}

impl InputTarget for RemoteDesktop {
    fn open(&self) -> Result<Box<dyn Injector>> {
        Ok(Box::new(self.clone()))
    }
}

impl Injector for RemoteDesktop {
    fn inject(&mut self, event: InputEvent) -> Result<()> {
        macro_rules! notify {
            ($method:expr, $($argument:expr),*) => {{
                let arguments = (&self.session, HashMap::<&str, Variant<'_>>::new(), $($argument),*);
                zbus::block_on(self.bus.call_method(Some(NAME), PATH, Some(REMOTE_DESKTOP), $method, &arguments)).map(drop)
            }};
        }
        let place = |at: Point| {
            (at.x * f64::from(self.size.width - 1), at.y * f64::from(self.size.height - 1))
        };
        let kind = match event {
            InputEvent::Key(..) | InputEvent::Character(..) => KEYBOARD,
            InputEvent::Touch(..) => TOUCH_SCREEN,
            _ => POINTER,
        };
        let notified = match event {
            _ if self.devices & kind == 0 => Ok(()),
            InputEvent::Key(usage, is_down) => linux_key(usage).map_or(Ok(()), |code| {
                notify!("NotifyKeyboardKeycode", i32::from(code), u32::from(is_down))
            }),
            InputEvent::Character(character, is_down) => {
                notify!("NotifyKeyboardKeysym", key_symbol(character) as i32, u32::from(is_down))
            }
            InputEvent::Pointer(at) => {
                notify!("NotifyPointerMotionAbsolute", self.node, place(at).0, place(at).1)
            }
            InputEvent::Motion(x, y) => notify!("NotifyPointerMotion", f64::from(x), f64::from(y)),
            InputEvent::Button(button, is_down) => {
                notify!("NotifyPointerButton", LEFT_BUTTON + i32::from(button), u32::from(is_down))
            }
            InputEvent::Scroll(right, up) => [(0_u32, -up), (1, right)]
                .into_iter()
                .filter(|turn| turn.1 != 0)
                .try_for_each(|(axis, steps)| notify!("NotifyPointerAxisDiscrete", axis, steps)),
            InputEvent::Touch(finger @ 0..MAX_TOUCHES, at) => {
                let method = if self.fingers >> finger & 1 == 0 {
                    "NotifyTouchDown"
                } else {
                    "NotifyTouchMotion"
                };
                self.fingers = self.fingers & !(1 << finger) | u16::from(at.is_some()) << finger;
                match at.map(place) {
                    Some((x, y)) => notify!(method, self.node, u32::from(finger), x, y),
                    None => notify!("NotifyTouchUp", u32::from(finger)),
                }
            }
            InputEvent::Zoom(at, factor) => return zoom_by_wheel(self, at, factor),
            _ => Ok(()),
        };
        notified.map_err(|error| {
            Error::new(
                format!("the desktop refuses input: {error}"),
                "allow remote interaction in its dialog",
            )
        })
    }
}
