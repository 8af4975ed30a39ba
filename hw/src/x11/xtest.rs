//! Input through XTEST.

use std::time::{Duration, Instant};

use wfd_protocol::uibc::{InputEvent, linux_key};
use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    BUTTON_PRESS_EVENT, ConnectionExt as _, KEY_PRESS_EVENT, MOTION_NOTIFY_EVENT, Window,
};
use x11rb::protocol::xtest::ConnectionExt as _;
use x11rb::rust_connection::RustConnection;

use super::screen::{Area, area_of};
use super::{Fault, X11Screen};
use crate::input::{key_symbol, zoom_by_wheel};
use crate::{Error, Injector, InputTarget, Result};

const SHIFT: u8 = 50;
const AREA_PERIOD: Duration = Duration::from_secs(1);

fn refused(fault: impl std::fmt::Display) -> Error {
    Error::new(
        format!("the X server takes no input: {fault}"),
        "check that it has the XTEST extension",
    )
}

/// XTEST has no touch, so the first finger works the pointer.
impl InputTarget for X11Screen {
    fn open(&self) -> Result<Box<dyn Injector>> {
        let (server, root, area) = self.connect()?;
        server.xtest_get_version(2, 2).map_err(refused)?.reply().map_err(refused)?;
        Ok(Box::new(Xtest {
            server,
            root,
            monitor: self.monitor.clone(),
            area: (area, Instant::now()),
            is_touching: false,
        }))
    }
}

struct Xtest {
    server: RustConnection,
    root: Window,
    monitor: Option<String>,
    area: (Area, Instant),
    is_touching: bool,
}

impl Xtest {
    /// A release is the kind after its press.
    fn press(&self, kind: u8, code: u8, is_down: bool) -> Result<(), Fault> {
        Ok(self
            .server
            .xtest_fake_input(kind + u8::from(!is_down), code, 0, self.root, 0, 0, 0)
            .map(drop)?)
    }

    /// By the source's own layout.
    fn type_character(&self, character: u8, is_down: bool) -> Result<(), Fault> {
        let (first, last) = (self.server.setup().min_keycode, self.server.setup().max_keycode);
        let map = self.server.get_keyboard_mapping(first, last - first + 1)?.reply()?;
        let keys = || (first..=last).zip(map.keysyms.chunks(map.keysyms_per_keycode.max(1).into()));
        let found = [0, 1].into_iter().find_map(|level| {
            keys()
                .find(|(_, symbols)| symbols.get(level) == Some(&key_symbol(character)))
                .map(|key| (key.0, level == 1))
        });
        match found {
            Some((code, true)) if is_down => [(SHIFT, true), (code, true), (SHIFT, false)]
                .into_iter()
                .try_for_each(|(code, is_down)| self.press(KEY_PRESS_EVENT, code, is_down)),
            Some((code, _)) => self.press(KEY_PRESS_EVENT, code, is_down),
            None => Ok(()),
        }
    }

    fn act(&mut self, event: InputEvent) -> Result<(), Fault> {
        match event {
            InputEvent::Key(usage, is_down) => linux_key(usage)
                .into_iter()
                .try_for_each(|code| self.press(KEY_PRESS_EVENT, code as u8 + 8, is_down))?,
            InputEvent::Character(character, is_down) => self.type_character(character, is_down)?,
            InputEvent::Button(button @ 0..5, is_down) => {
                self.press(BUTTON_PRESS_EVENT, [1, 3, 2, 8, 9][usize::from(button)], is_down)?
            }
            InputEvent::Motion(x, y) => drop(self.server.xtest_fake_input(
                MOTION_NOTIFY_EVENT,
                1,
                0,
                x11rb::NONE,
                x as i16,
                y as i16,
                0,
            )?),
            InputEvent::Pointer(at) => {
                if self.area.1.elapsed() > AREA_PERIOD {
                    self.area = (
                        area_of(&self.server, self.root, self.monitor.as_deref())?,
                        Instant::now(),
                    );
                }
                let ((left, top), size) = self.area.0;
                let [x, y] = at.pixel([size.width, size.height]).map(|value| value as i16);
                self.server.xtest_fake_input(
                    MOTION_NOTIFY_EVENT,
                    0,
                    0,
                    self.root,
                    left + x,
                    top + y,
                    0,
                )?;
            }
            InputEvent::Scroll(right, up) => {
                for (button, notches) in [(4, up), (5, -up), (6, -right), (7, right)] {
                    (0..notches)
                        .flat_map(|_| [true, false])
                        .try_for_each(|is_down| self.press(BUTTON_PRESS_EVENT, button, is_down))?;
                }
            }
            InputEvent::Touch(0, at) => {
                at.into_iter().try_for_each(|at| self.act(InputEvent::Pointer(at)))?;
                if std::mem::replace(&mut self.is_touching, at.is_some()) != at.is_some() {
                    self.act(InputEvent::Button(0, at.is_some()))?;
                }
            }
            InputEvent::Zoom(at, factor) => zoom_by_wheel(self, at, factor)?,
            _ => {}
        }
        // The server tells every client of each change of keyboard, which would pile up unread.
        while self.server.poll_for_event()?.is_some() {}
        Ok(self.server.flush()?)
    }
}

impl Injector for Xtest {
    fn inject(&mut self, event: InputEvent) -> Result<()> {
        self.act(event).map_err(refused)
    }
}

impl Drop for Xtest {
    fn drop(&mut self) {
        // The server may not read what a client wrote just before it went.
        let _ = self.server.get_input_focus().map(|cookie| cookie.reply());
    }
}
