//! A bare console, through the kernel's mode setting.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use drm::buffer::{Buffer as _, DrmFourcc};
use drm::control::dumbbuffer::DumbBuffer;
use drm::control::{Device as _, ModeTypeFlags, PageFlipFlags, connector, crtc, framebuffer};
use nix::poll::{PollFd, PollFlags, poll};
use wfd_protocol::format::{Mode, Size};

use crate::console_input::ConsoleInput;
use crate::{
    Display, DisplayEvent, Error, Fitter, Monitor, Picture, PlaneMut, Result, Screen,
    within_picture,
};

const FLIP_PATIENCE_MS: u16 = 200;

impl Display {
    /// Takes over the first connected screen, at its own mode. No compositor may be running on it.
    pub fn kms() -> Result<Self> {
        Self::new(Console::open)
    }
}

struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

impl Card {
    fn connected(&self, probes: bool) -> Option<connector::Info> {
        let connectors = self.resource_handles().ok()?.connectors;
        let mut found =
            connectors.into_iter().filter_map(|handle| self.get_connector(handle, probes).ok());
        found.find(|info| {
            info.state() == connector::State::Connected && (!probes || !info.modes().is_empty())
        })
    }

    fn edid(&self, connector: connector::Handle) -> Option<Vec<u8>> {
        let mut properties = self.get_properties(connector).ok()?.into_iter();
        let (_, blob) = properties.find(|(handle, _)| {
            self.get_property(*handle).is_ok_and(|info| info.name() == c"EDID")
        })?;
        self.get_property_blob(blob).ok()
    }
}

/// One connector at one mode, with a buffer that is shown and one to draw in.
struct Output {
    connector: connector::Info,
    edid: Option<Vec<u8>>,
    crtc: crtc::Handle,
    mode: Mode,
    buffers: [(DumbBuffer, framebuffer::Handle); 2],
    is_flipping: bool,
}

impl Output {
    fn start(card: &Card, connector: connector::Info) -> io::Result<Self> {
        let (resources, modes) = (card.resource_handles()?, connector.modes());
        let own = modes
            .iter()
            .find(|mode| mode.mode_type().contains(ModeTypeFlags::PREFERRED))
            .or(modes.first())
            .ok_or(io::ErrorKind::NotFound)?;
        // The processor draws each picture, so a 4K television is left to scale 1080p itself.
        let full_hd = modes.iter().find(|mode| {
            own.size().0 >= 3840
                && mode.size() == (1920, 1080)
                && mode.vrefresh() == 60
                && !mode.flags().contains(drm::control::ModeFlags::INTERLACE)
        });
        let mode = *full_hd.unwrap_or(own);
        let encoders =
            connector.current_encoder().into_iter().chain(connector.encoders().iter().copied());
        let mut crtcs =
            encoders.filter_map(|handle| card.get_encoder(handle).ok()).flat_map(|encoder| {
                encoder.crtc().into_iter().chain(resources.filter_crtcs(encoder.possible_crtcs()))
            });
        let (crtc, (width, height)) = (crtcs.next().ok_or(io::ErrorKind::NotFound)?, mode.size());
        let buffer = || {
            let memory =
                card.create_dumb_buffer((width.into(), height.into()), DrmFourcc::Xrgb8888, 32)?;
            io::Result::Ok((memory, card.add_framebuffer(&memory, 24, 32)?))
        };
        let buffers = [buffer()?, buffer()?];
        card.set_crtc(crtc, Some(buffers[0].1), (0, 0), &[connector.handle()], Some(mode))?;
        let mode = Mode::progressive(width.into(), height.into(), mode.vrefresh());
        Ok(Self {
            edid: card.edid(connector.handle()),
            connector,
            crtc,
            mode,
            buffers,
            is_flipping: false,
        })
    }

    fn stop(self, card: &Card) {
        for (memory, framebuffer) in self.buffers {
            let _ = card.destroy_framebuffer(framebuffer).and(card.destroy_dumb_buffer(memory));
        }
    }
}

struct Console {
    card: Card,
    /// `None` while the cable is out.
    output: Option<Output>,
    fitter: Fitter,
    last: Option<Picture>,
    input: ConsoleInput,
}

fn unusable(error: io::Error) -> Error {
    let remedy = "run this on a console with no desktop on it, as a member of the group video";
    Error::new(format!("cannot drive the screen: {error}"), remedy)
}

impl Console {
    fn open() -> Result<Self> {
        let mut outcome = Err(io::Error::other("none is connected"));
        for path in (0..16)
            .map(|number| Path::new("/dev/dri").join(format!("card{number}")))
            .filter(|path| path.exists())
        {
            let started =
                File::options().read(true).write(true).open(path).map(Card).and_then(|card| {
                    let output = card
                        .connected(true)
                        .map(|connector| Output::start(&card, connector))
                        .transpose()?;
                    Ok(output.map(|output| Self {
                        card,
                        output: Some(output),
                        fitter: Fitter::default(),
                        last: None,
                        input: ConsoleInput::default(),
                    }))
                });
            outcome = started.transpose().unwrap_or(outcome);
            if outcome.is_ok() {
                break;
            }
        }
        outcome.map_err(unusable)
    }
}

impl Screen for Console {
    fn show(&mut self, picture: &Picture) -> Result<()> {
        self.last = Some(picture.clone());
        let Some(output) = &mut self.output else { return Ok(()) };
        if std::mem::take(&mut output.is_flipping)
            && poll(&mut [PollFd::new(self.card.as_fd(), PollFlags::POLLIN)], FLIP_PATIENCE_MS)
                == Ok(1)
        {
            self.card.receive_events().map_err(unusable)?;
        }
        let (memory, framebuffer) = &mut output.buffers[1];
        let (size, stride) = (Size::new(memory.size().0, memory.size().1), memory.pitch() as usize);
        self.fitter.to_bgrx(
            picture,
            PlaneMut { data: &mut self.card.map_dumb_buffer(memory).map_err(unusable)?, stride },
            size,
        )?;
        // It is refused while the screen is off, or while another console is in front.
        output.is_flipping =
            self.card.page_flip(output.crtc, *framebuffer, PageFlipFlags::EVENT, None).is_ok();
        if output.is_flipping {
            output.buffers.swap(0, 1);
        }
        Ok(())
    }

    fn poll(&mut self) -> Result<Vec<DisplayEvent>> {
        let (events, Some((picture, output))) =
            (self.input.read(), self.last.as_ref().zip(self.output.as_ref()))
        else {
            return Ok(Vec::new());
        };
        Ok(events
            .into_iter()
            .map(|event| {
                DisplayEvent::Input(within_picture(event, picture.shape(), output.mode.size()))
            })
            .collect())
    }

    fn send_input(&mut self, is_on: bool) {
        self.input.grab(is_on);
    }

    fn monitor(&mut self) -> Monitor {
        let plugged = self
            .card
            .connected(false)
            .map(|connector| (connector.handle(), self.card.edid(connector.handle())));
        if plugged
            != self.output.as_ref().map(|output| (output.connector.handle(), output.edid.clone()))
        {
            self.output.take().into_iter().for_each(|output| output.stop(&self.card));
            self.output = self
                .card
                .connected(true)
                .and_then(|connector| Output::start(&self.card, connector).ok());
            let _ = self.last.clone().map(|picture| self.show(&picture));
        }
        self.output.as_ref().map_or_else(Monitor::default, |output| Monitor {
            native: Some(output.mode),
            input: self.input.rescan(),
            ..Monitor::on_output(
                output.connector.interface().as_str(),
                output.edid.as_deref().unwrap_or_default(),
            )
        })
    }
}
