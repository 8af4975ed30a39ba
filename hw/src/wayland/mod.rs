//! A Wayland desktop, through the ScreenCast portal and PipeWire.

mod buffer;
mod portal;
mod remote_desktop;
mod stream;
mod sway;

use std::path::{Path, PathBuf};

use wfd_protocol::format::Mode;

use self::portal::Portal;
pub use self::remote_desktop::RemoteDesktop;
use crate::{Capture, Error, Picture, PictureShape, Result, VideoSource};

/// What to cast of a desktop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// A monitor.
    Monitor,
    /// A window.
    Window,
    /// A new monitor, which only the sink shows.
    Extension,
}

/// Part of the desktop, with the pointer, that the user has agreed to share.
pub struct WaylandScreen {
    portal: Portal,
    is_virtual: bool,
    _output: Option<sway::Output>,
}

impl WaylandScreen {
    /// Asks the desktop, and waits for the user if it shows a dialog. The choice is kept in
    /// `token_file`, so that the dialog comes once.
    pub fn ask(part: Part, wants_input: bool, token_file: Option<&Path>) -> Result<Self> {
        let mut portal = Portal::connect(wants_input)?;
        let is_virtual = part == Part::Extension && portal.has(portal::VIRTUAL);
        let _output =
            (part == Part::Extension && !is_virtual).then(sway::Output::add).transpose()?;
        let kind = match part {
            Part::Window if !portal.has(portal::WINDOW) => {
                return Err(Error::new(
                    "this desktop's portal cannot share a single window",
                    "cast --video screen",
                ));
            }
            Part::Window => portal::WINDOW,
            _ if is_virtual => portal::VIRTUAL,
            _ => portal::MONITOR,
        };
        portal.start(kind, token_file.map(PathBuf::from))?;
        Ok(Self { portal, is_virtual, _output })
    }

    /// Whether the desktop has the portal. It shows no dialog.
    pub fn check() -> Result<()> {
        Portal::connect(false).map(drop)
    }

    /// Where input can go, if that was asked for and the desktop has the portal for it.
    pub fn remote_desktop(&self) -> Option<RemoteDesktop> {
        self.portal.remote_desktop()
    }
}

impl VideoSource for WaylandScreen {
    fn shape(&self) -> Result<PictureShape> {
        // The portal's size is in scaled pixels. The first picture corrects it, and the mode with it.
        let usual = wfd_protocol::format::Size::new(1920, 1080);
        Ok(PictureShape {
            size: (!self.is_virtual).then(|| self.portal.size.unwrap_or(usual)),
            frame_rate: None,
        })
    }

    fn open(&self, mode: Mode) -> Result<Box<dyn Capture<Picture>>> {
        Ok(Box::new(stream::Stream::connect(self.portal.open_remote()?, self.portal.node, mode)?))
    }
}
