//! Grabbing an X11 screen when it changes.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

use bytes::Bytes;
use wfd_protocol::format::{Mode, Size};
use wfd_protocol::session::source::PictureShape;
use x11rb::connection::{Connection, RequestConnection};
use x11rb::protocol::Event;
use x11rb::protocol::damage::{ConnectionExt as _, Damage, ReportLevel};
use x11rb::protocol::shm::ConnectionExt as _;
use x11rb::protocol::xproto::{
    ChangeWindowAttributesAux, ConnectionExt as _, EventMask, ImageFormat, Window,
};
use x11rb::rust_connection::RustConnection;

use super::Fault;
use super::pointer::Pointer;
use super::shared_memory::Segment;
use crate::{Capture, Captured, Error, Picture, Pixels, Plane, Readiness, Result, VideoSource};

/// An X11 screen with its pointer.
#[derive(Debug, Clone, Default)]
pub struct X11Screen {
    display: Option<String>,
}

impl X11Screen {
    /// The screen of this display, such as `:1`. The default is that of `DISPLAY`.
    pub fn named(display: &str) -> Self {
        Self { display: Some(display.to_owned()) }
    }

    fn connect(&self) -> Result<(RustConnection, Window, Size)> {
        let remedy = "run this in an X11 session or set DISPLAY, or cast --video test";
        let name = self
            .display
            .clone()
            .or_else(|| std::env::var("DISPLAY").ok())
            .filter(|name| !name.is_empty());
        let name = name.ok_or_else(|| {
            Error::new("there is no display to capture: DISPLAY is not set", remedy)
        })?;
        let (server, screen) = x11rb::connect(Some(&name)).map_err(|error| {
            Error::new(format!("cannot open the display {name}: {error}"), remedy)
        })?;
        if server.extension_information("XWAYLAND").is_ok_and(|extension| extension.is_some()) {
            return Err(Error::new(
                format!("{name} is Xwayland, which shows no screen"),
                "log in to an X11 session, or cast --video test",
            ));
        }
        let screen = &server.setup().roots[screen];
        if !matches!(screen.root_depth, 24 | 32) {
            let cause = format!("the display {name} has {} bits a pixel", screen.root_depth);
            return Err(Error::new(cause, "run the X server at depth 24"));
        }
        let (root, size) =
            (screen.root, Size::new(screen.width_in_pixels.into(), screen.height_in_pixels.into()));
        Ok((server, root, size))
    }
}

fn lost(fault: Fault) -> Error {
    let remedy = "check that the X server is running and has the DAMAGE and XFIXES extensions";
    Error::new(format!("cannot capture the screen: {fault}"), remedy)
}

impl VideoSource for X11Screen {
    fn shape(&self) -> Result<PictureShape> {
        Ok(PictureShape { size: Some(self.connect()?.2), frame_rate: None })
    }

    fn open(&self, _: Mode) -> Result<Box<dyn Capture<Picture>>> {
        let (server, root, size) = self.connect()?;
        Ok(Box::new(Grabber::new(server, root, size).map_err(lost)?))
    }
}

struct Grabber {
    server: RustConnection,
    root: Window,
    size: Size,
    damage: Damage,
    pointer: Pointer,
    /// `None` if the server shares no memory, as over a network. It grows to the handful of
    /// pictures that the track holds at once.
    segments: Option<Vec<Segment>>,
    has_changed: bool,
}

impl Grabber {
    fn new(server: RustConnection, root: Window, size: Size) -> Result<Self, Fault> {
        server.damage_query_version(1, 1)?.reply()?;
        let damage = server.generate_id()?;
        server.damage_create(damage, root, ReportLevel::NON_EMPTY)?.check()?;
        server.change_window_attributes(
            root,
            &ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY),
        )?;
        let pointer = Pointer::follow(&server, root)?;
        let segments =
            Segment::new(&server, size.area() as usize * 4).ok().map(|first| vec![first]);
        Ok(Self { server, root, size, damage, pointer, segments, has_changed: true })
    }

    fn resize(&mut self, size: Size) {
        if std::mem::replace(&mut self.size, size) != size {
            self.has_changed = true;
            self.segments
                .iter_mut()
                .flat_map(std::mem::take)
                .for_each(|segment| segment.detach(&self.server));
        }
    }

    fn read_news(&mut self, now: Instant) -> Result<(), Fault> {
        loop {
            while let Some(event) = self.server.poll_for_event()? {
                match event {
                    Event::DamageNotify(_) => self.has_changed = true,
                    Event::ConfigureNotify(root) => {
                        self.resize(Size::new(root.width.into(), root.height.into()))
                    }
                    event => self.pointer.note(&event),
                }
            }
            if self.has_changed || !self.pointer.is_due(now) {
                return Ok(());
            }
            // Events that come with the reply do not make the descriptor readable: go round again.
            self.has_changed = self.pointer.look(&self.server, now)?;
        }
    }

    fn grab(&mut self) -> Result<Bytes, Fault> {
        let Self { server, root, size, pointer, .. } = self;
        let (width, height) = (size.width as u16, size.height as u16);
        let Some(segments) = &mut self.segments else {
            let mut pixels = server
                .get_image(ImageFormat::Z_PIXMAP, *root, 0, 0, width, height, !0)?
                .reply()?
                .data;
            pixels.resize(size.area() as usize * 4, 0);
            pointer.draw(&mut pixels, *size);
            return Ok(pixels.into());
        };
        let free = segments.iter().position(Segment::is_free).unwrap_or(segments.len());
        if free == segments.len() {
            segments.push(Segment::new(server, size.area() as usize * 4)?);
        }
        let write = |segment| {
            let format = ImageFormat::Z_PIXMAP.into();
            server.shm_get_image(*root, 0, 0, width, height, !0, format, segment, 0)?.reply()?;
            Ok(())
        };
        segments[free].fill(write, |pixels| pointer.draw(pixels, *size))
    }

    fn grab_current(&mut self, now: Instant) -> Result<Bytes, Fault> {
        if self.pointer.is_due(now) {
            self.pointer.look(&self.server, now)?;
        }
        self.server.damage_subtract(self.damage, x11rb::NONE, x11rb::NONE)?;
        let pixels = self.grab().or_else(|_| {
            // The screen may have shrunk a moment ago.
            let root = self.server.get_geometry(self.root)?.reply()?;
            self.resize(Size::new(root.width.into(), root.height.into()));
            self.grab()
        });
        self.has_changed = false;
        pixels
    }
}

impl Capture<Picture> for Grabber {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.server.stream().as_fd())
    }

    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        self.read_news(now).map_err(lost)?;
        Ok(if self.has_changed { Readiness::Ready } else { Readiness::Later(self.pointer.due) })
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Picture>> {
        let plane = Plane {
            data: self.grab_current(now).map_err(lost)?,
            stride: self.size.width as usize * 4,
        };
        Ok(Captured { frame: Picture::new(self.size, Pixels::Bgrx(plane))?, at: now })
    }

    fn resume(&mut self, _: Instant) {
        self.has_changed = true;
    }
}
