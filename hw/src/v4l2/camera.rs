//! A camera or an HDMI grabber.

use std::os::fd::BorrowedFd;
use std::path::PathBuf;
use std::time::Instant;

use wfd_protocol::format::{Mode, Size};

use super::device::unopened;
use super::kernel::Kernel;
use super::queue::{Done, Queue};
use super::{Buffer, Format, Memory, Node, Side, failed, layout};
use crate::{Capture, Captured, Picture, PictureShape, Readiness, Result, VideoSource};

/// The track and an importing encoder hold up to five between them.
const BUFFERS: u32 = 8;

/// A V4L2 capture device, at the size that it is set to or that its signal has. An encoder whose
/// layout is the same reads its memory without a copy.
#[derive(Debug, Clone)]
pub struct Camera(PathBuf);

impl Camera {
    /// The device at this path.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    fn prepare(&self) -> Result<(Kernel, Format)> {
        let mut node = Kernel::open(&self.0).map_err(|error| unopened(self.0.display(), error))?;
        node.follow_signal();
        let current = node.format(Side::Capture).map_err(failed("capture"))?;
        let fourcc = layout::choose(
            &node.formats(Side::Capture),
            &[&layout::PLANAR[..], &layout::PACKED].concat(),
        )?;
        Ok((node, Format { fourcc, planes: Vec::new(), ..current }))
    }
}

impl VideoSource for Camera {
    fn shape(&self) -> Result<PictureShape> {
        self.prepare().map(|(_, format)| PictureShape {
            size: Some(Size::new(format.width, format.height)),
            frame_rate: None,
        })
    }

    fn open(&self, mode: Mode) -> Result<Box<dyn Capture<Picture>>> {
        let (mut node, wanted) = self.prepare()?;
        let format = node.set_format(Side::Capture, &wanted).map_err(failed("set its format"))?;
        let _ = node.set_frame_rate(Side::Capture, mode.frame_rate());
        let mut queue = Queue::new(&mut node, Side::Capture, Memory::Mmap, format, BUFFERS)
            .map_err(failed("make buffers"))?;
        queue.export(&mut node);
        queue
            .refill(&mut node)
            .and_then(|()| node.stream(Side::Capture, true))
            .map_err(failed("start"))?;
        Ok(Box::new(Filming { node, queue, newest: None }))
    }
}

struct Filming {
    node: Kernel,
    queue: Queue,
    newest: Option<Picture>,
}

impl Filming {
    fn read(&self, buffer: &Buffer) -> Result<Option<Picture>> {
        layout::read(
            &self.queue,
            buffer,
            Size::new(self.queue.format.width, self.queue.format.height),
        )
    }
}

impl Capture<Picture> for Filming {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.node.descriptor())
    }

    fn poll(&mut self, _: Instant) -> Result<Readiness> {
        let mut done = Vec::new();
        while let Done::Buffer(buffer) =
            self.queue.dequeue(&mut self.node).map_err(failed("capture"))?
        {
            done.push(buffer);
        }
        if let Some(picture) = done.last().map(|buffer| self.read(buffer)).transpose()?.flatten() {
            self.newest = Some(picture);
        }
        self.queue.refill(&mut self.node).map_err(failed("take a buffer"))?;
        Ok(if self.newest.is_some() { Readiness::Ready } else { Readiness::Later(None) })
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Picture>> {
        let frame = self
            .newest
            .take()
            .ok_or_else(|| failed("capture")(std::io::ErrorKind::WouldBlock.into()))?;
        Ok(Captured { frame, at: now })
    }
}
