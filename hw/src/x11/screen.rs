//! Grabbing an X11 screen when it changes.

use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::format::{Mode, Size};
use wfd_protocol::session::source::PictureShape;
use x11rb::connection::{Connection, RequestConnection};
use x11rb::protocol::Event;
use x11rb::protocol::damage::{ConnectionExt as _, Damage, ReportLevel};
use x11rb::protocol::randr::{ConnectionExt as _, NotifyMask};
use x11rb::protocol::shm::ConnectionExt as _;
use x11rb::protocol::xfixes::{ConnectionExt as _, Region};
use x11rb::protocol::xproto::{
    ChangeWindowAttributesAux, ConnectionExt as _, EventMask, ImageFormat, Rectangle, ScreenSaver,
    Window,
};
use x11rb::rust_connection::RustConnection;

use super::pointer::Pointer;
use super::shared_memory::Segment;
use super::{Fault, clipped};
use crate::rows::span;
use crate::{Capture, Captured, Error, Picture, Readiness, Result, VideoSource};

const AWAKE_PERIOD: Duration = Duration::from_secs(20);

/// One monitor of an X11 screen, with the pointer. It is kept from blanking while it is captured.
#[derive(Debug, Clone, Default)]
pub struct X11Screen {
    display: Option<String>,
    pub(super) monitor: Option<String>,
}

impl X11Screen {
    /// The screen of this display, such as `:1`. The default is that of `DISPLAY`.
    pub fn named(display: &str) -> Self {
        Self { display: Some(display.to_owned()), monitor: None }
    }

    /// The monitor of this name in `xrandr`, or `all`. The default is the primary one.
    #[must_use]
    pub fn monitor(self, name: impl Into<Option<String>>) -> Self {
        Self { monitor: name.into(), ..self }
    }

    pub(super) fn connect(&self) -> Result<(RustConnection, Window, Area)> {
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
        let root = screen.root;
        let area = area_of(&server, root, self.monitor.as_deref());
        Ok((server, root, area.map_err(|fault| Error::new(fault, "see `xrandr --listmonitors`"))?))
    }
}

/// The top left corner and the size.
pub(super) type Area = ((i16, i16), Size);

pub(super) fn area_of(
    server: &RustConnection,
    root: Window,
    wanted: Option<&str>,
) -> Result<Area, Fault> {
    let whole = server.get_geometry(root)?.reply()?;
    let monitors = server
        .randr_get_monitors(root, true)
        .ok()
        .and_then(|cookie| cookie.reply().ok())
        .map_or(Vec::new(), |reply| reply.monitors);
    let is_called = |atom, name: &str| {
        server.get_atom_name(atom).is_ok_and(|cookie| {
            cookie.reply().is_ok_and(|own| own.name.eq_ignore_ascii_case(name.as_bytes()))
        })
    };
    let monitor = match wanted {
        Some(name) if name.eq_ignore_ascii_case("all") => None,
        Some(name) => Some(
            monitors
                .iter()
                .find(|monitor| is_called(monitor.name, name))
                .ok_or(format!("there is no monitor called {name}"))?,
        ),
        None => monitors.iter().find(|monitor| monitor.primary).or(monitors.first()),
    };
    let (x, y, width, height) = monitor.map_or((0, 0, whole.width, whole.height), |monitor| {
        (monitor.x.max(0), monitor.y.max(0), monitor.width, monitor.height)
    });
    let within = |length: u16, start: i16, most: u16| {
        u32::from(length.min(most.saturating_sub(start as u16)))
    };
    Ok(((x, y), Size::new(within(width, x, whole.width), within(height, y, whole.height))))
}

fn lost(fault: Fault) -> Error {
    let remedy = "check that the X server is running and has the DAMAGE and XFIXES extensions";
    Error::new(format!("cannot capture the screen: {fault}"), remedy)
}

impl VideoSource for X11Screen {
    fn shape(&self) -> Result<PictureShape> {
        Ok(PictureShape { size: Some(self.connect()?.2.1), frame_rate: None })
    }

    fn open(&self, _: Mode) -> Result<Box<dyn Capture<Picture>>> {
        let (server, root, area) = self.connect()?;
        Ok(Box::new(Grabber::new(server, root, area, self.monitor.clone()).map_err(lost)?))
    }
}

struct Grabber {
    server: RustConnection,
    root: Window,
    monitor: Option<String>,
    corner: (i16, i16),
    size: Size,
    kept_awake: Option<Instant>,
    damage: Damage,
    pointer: Pointer,
    /// `None` if the server shares no memory, as over a network. It grows to the handful of
    /// pictures that the track holds at once.
    segments: Option<Vec<Segment>>,
    has_changed: bool,
    /// The rows that have changed, as far as events have told, and where the server puts the rest.
    damaged: Range<u32>,
    region: Region,
    /// The last picture's serial and its pointer's rows, and whether the pointer has changed since.
    last: Option<(u64, Range<u32>)>,
    has_pointer_changed: bool,
}

impl Grabber {
    fn new(
        server: RustConnection,
        root: Window,
        (corner, size): Area,
        monitor: Option<String>,
    ) -> Result<Self, Fault> {
        let _ = server.randr_select_input(root, NotifyMask::SCREEN_CHANGE);
        server.damage_query_version(1, 1)?.reply()?;
        let damage = server.generate_id()?;
        server.damage_create(damage, root, ReportLevel::BOUNDING_BOX)?.check()?;
        server.change_window_attributes(
            root,
            &ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY),
        )?;
        let (pointer, region) = (Pointer::follow(&server, root)?, server.generate_id()?);
        server.xfixes_create_region(region, &[])?;
        let segments =
            Segment::new(&server, size.area() as usize * 4).ok().map(|first| vec![first]);
        Ok(Self {
            server,
            root,
            monitor,
            corner,
            size,
            kept_awake: None,
            damage,
            pointer,
            segments,
            has_changed: true,
            damaged: 0..size.height,
            region,
            last: None,
            has_pointer_changed: false,
        })
    }

    fn follow_monitor(&mut self) -> Result<(), Fault> {
        let size;
        ((self.corner, size), self.has_changed) =
            (area_of(&self.server, self.root, self.monitor.as_deref())?, true);
        (self.damaged, self.last) = (0..size.height, None);
        if std::mem::replace(&mut self.size, size) != size {
            self.segments
                .iter_mut()
                .flat_map(std::mem::take)
                .for_each(|segment| segment.detach(&self.server));
        }
        Ok(())
    }

    fn note_damage(&mut self, area: Rectangle) {
        let rows =
            clipped(i32::from(area.y) - i32::from(self.corner.1), area.height, self.size.height);
        let columns =
            clipped(i32::from(area.x) - i32::from(self.corner.0), area.width, self.size.width);
        // Damage on another monitor still has to be subtracted, or no further event would come.
        let rows = if columns.is_empty() { 0..0 } else { rows };
        (self.damaged, self.has_changed) = (span(self.damaged.clone(), rows), true);
    }

    fn look_at_pointer(&mut self, now: Instant) -> Result<(), Fault> {
        self.has_pointer_changed |= self.pointer.look(&self.server, now)?;
        self.has_changed |= self.has_pointer_changed;
        Ok(())
    }

    fn read_news(&mut self, now: Instant) -> Result<(), Fault> {
        if self.kept_awake.is_none_or(|last| last + AWAKE_PERIOD <= now) {
            self.kept_awake = Some(now);
            self.server.force_screen_saver(ScreenSaver::RESET)?;
        }
        loop {
            while let Some(event) = self.server.poll_for_event()? {
                match event {
                    Event::DamageNotify(damage) => self.note_damage(damage.area),
                    Event::ConfigureNotify(_) | Event::RandrScreenChangeNotify(_) => {
                        self.follow_monitor()?
                    }
                    event => self.pointer.note(&event),
                }
            }
            if self.has_changed || !self.pointer.is_due(now) {
                return Ok(());
            }
            // Events that come with the reply do not make the descriptor readable: go round again.
            self.look_at_pointer(now)?;
        }
    }

    fn grab(&mut self) -> Result<Bytes, Fault> {
        let (x, y) = self.corner;
        let Self { server, root, size, pointer, .. } = self;
        let (width, height) = (size.width as u16, size.height as u16);
        let Some(segments) = &mut self.segments else {
            let mut pixels = server
                .get_image(ImageFormat::Z_PIXMAP, *root, x, y, width, height, !0)?
                .reply()?
                .data;
            pixels.resize(size.area() as usize * 4, 0);
            pointer.draw(&mut pixels, (x, y), *size);
            return Ok(pixels.into());
        };
        segments
            .iter_mut()
            .for_each(|segment| segment.stale = span(segment.stale.clone(), self.damaged.clone()));
        let free = segments.iter().position(Segment::is_free).unwrap_or(segments.len());
        if free == segments.len() {
            segments.push(Segment::new(server, size.area() as usize * 4)?);
        }
        // The pointer is drawn into the segment, so its rows are stale again at once.
        let rows = std::mem::replace(&mut segments[free].stale, pointer.rows(y, size.height));
        let rows = rows.start..rows.end.min(size.height);
        let write = |segment| {
            let (top, format, offset) =
                (y + rows.start as i16, ImageFormat::Z_PIXMAP.into(), rows.start * size.width * 4);
            if !rows.is_empty() {
                server
                    .shm_get_image(
                        *root,
                        x,
                        top,
                        width,
                        rows.len() as u16,
                        !0,
                        format,
                        segment,
                        offset,
                    )?
                    .reply()?;
            }
            Ok(())
        };
        segments[free].fill(write, |pixels| pointer.draw(pixels, (x, y), *size))
    }

    fn grab_current(&mut self, now: Instant) -> Result<Bytes, Fault> {
        if self.pointer.is_due(now) {
            self.look_at_pointer(now)?;
        }
        self.server.damage_subtract(self.damage, x11rb::NONE, self.region)?;
        // More may have been drawn since the last event.
        if self.damaged != (0..self.size.height) {
            let extents = self.server.xfixes_fetch_region(self.region)?.reply()?.extents;
            self.note_damage(extents);
        }
        self.grab().or_else(|_| {
            // The screen may have shrunk a moment ago.
            self.follow_monitor()?;
            self.grab()
        })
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
        let pixels = self.grab_current(now).map_err(lost)?;
        let (mut frame, pointer) = (
            Picture::from_bgrx(self.size, pixels)?,
            self.pointer.rows(self.corner.1, self.size.height),
        );
        let (damaged, has_moved) =
            (std::mem::take(&mut self.damaged), std::mem::take(&mut self.has_pointer_changed));
        frame.changes =
            self.last.replace((frame.serial(), pointer.clone())).map(|(base, before)| {
                (base, if has_moved { span(damaged, span(before, pointer)) } else { damaged })
            });
        self.has_changed = false;
        Ok(Captured { frame, at: now })
    }

    fn resume(&mut self, _: Instant) {
        self.has_changed = true;
    }
}
