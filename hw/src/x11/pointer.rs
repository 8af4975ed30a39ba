//! The pointer, which a grab of the screen leaves out.

use std::time::{Duration, Instant};

use wfd_protocol::format::Size;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::{ConnectionExt as _, CursorNotifyMask, GetCursorImageReply};
use x11rb::protocol::xinput::{self, ConnectionExt as _};
use x11rb::protocol::xproto::{ConnectionExt as _, Window};
use x11rb::rust_connection::RustConnection;

use super::Fault;

/// A program that warps the pointer causes no event, so it is also looked at this often.
const POLL_PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Pointer {
    root: Window,
    image: Option<GetCursorImageReply>,
    position: (i16, i16),
    has_new_image: bool,
    /// When to look again; `None` for at once.
    pub due: Option<Instant>,
}

impl Pointer {
    pub fn follow(server: &RustConnection, root: Window) -> Result<Self, Fault> {
        server.xfixes_query_version(4, 0)?.reply()?;
        server.xfixes_select_cursor_input(root, CursorNotifyMask::DISPLAY_CURSOR)?;
        if server.xinput_xi_query_version(2, 2).is_ok_and(|version| version.reply().is_ok()) {
            let deviceid = xinput::Device::ALL_MASTER.into();
            let motion =
                xinput::EventMask { deviceid, mask: vec![xinput::XIEventMask::RAW_MOTION] };
            server.xinput_xi_select_events(root, &[motion])?;
        }
        Ok(Self { root, image: None, position: (0, 0), has_new_image: true, due: None })
    }

    pub fn note(&mut self, event: &Event) {
        self.has_new_image |= matches!(event, Event::XfixesCursorNotify(_));
        if self.has_new_image || matches!(event, Event::XinputRawMotion(_)) {
            self.due = None;
        }
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.due.is_none_or(|due| due <= now)
    }

    /// Asks the server. Returns whether the pointer has moved or changed.
    pub fn look(&mut self, server: &RustConnection, now: Instant) -> Result<bool, Fault> {
        self.due = Some(now + POLL_PERIOD);
        let has_new_image = std::mem::take(&mut self.has_new_image);
        if has_new_image {
            // It fails while no pointer has been shown yet.
            self.image = server.xfixes_get_cursor_image()?.reply().ok();
        }
        let found = server.query_pointer(self.root)?.reply()?;
        let position = (found.root_x, found.root_y);
        Ok(std::mem::replace(&mut self.position, position) != position || has_new_image)
    }

    /// The rows that it covers of a picture whose first row is `top` on the screen.
    pub fn rows(&self, top: i16, height: u32) -> std::ops::Range<u32> {
        self.image.as_ref().map_or(0..0, |image| {
            super::clipped(
                i32::from(self.position.1) - i32::from(image.yhot) - i32::from(top),
                image.height,
                height,
            )
        })
    }

    /// Blends the pointer, whose colours are premultiplied, into a BGRX picture.
    pub fn draw(&self, pixels: &mut [u8], corner: (i16, i16), size: Size) {
        let Some(image) = self.image.as_ref().filter(|image| image.width > 0) else { return };
        let left = i32::from(self.position.0) - i32::from(corner.0) - i32::from(image.xhot);
        let top = i32::from(self.position.1) - i32::from(corner.1) - i32::from(image.yhot);
        let (pixels, _) = pixels.as_chunks_mut::<4>();
        for (y, row) in (top..size.height as i32).zip(image.cursor_image.chunks(image.width.into()))
        {
            for (x, argb) in (left..size.width as i32).zip(row).filter(|(x, _)| *x >= 0 && y >= 0) {
                let over = argb.to_le_bytes();
                for (under, colour) in
                    pixels[y as usize * size.width as usize + x as usize].iter_mut().zip(over)
                {
                    *under = colour
                        .saturating_add((u16::from(*under) * u16::from(255 - over[3]) / 255) as u8);
                }
            }
        }
    }
}
