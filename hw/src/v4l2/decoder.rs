//! A stateful decoder.

use std::collections::VecDeque;
use std::io;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::elementary::is_entry_point;
use wfd_protocol::format::{Size, VideoCodec};
use wfd_protocol::sequence::picture_size;

use super::queue::{Done, Queue};
use super::{
    Buffer, Command, Device, Format, FourCc, Memory, Node, PATIENCE, PlaneFormat, PlaneUse, Side,
    failed, layout, sys,
};
use crate::{Codec, Error, MAX_PICTURE_AREA, Picture, Result};

const CODED_BUFFERS: u32 = 4;
const CODED_BYTES: u32 = 4 << 20;
/// Beyond what the driver needs: one on the screen, one that waits for it, and one to spare.
const SPARE_PICTURES: u32 = 3;
const MAX_WAITING: usize = 64;
/// Events do not make the descriptor readable, so they are looked for this often while work is out.
const EVENT_PERIOD: Duration = Duration::from_millis(4);
/// bcm2835-codec, coda and s5p-mfc may send no first event, and mtk-vcodec no last buffer.
const SIGN_PATIENCE: Duration = Duration::from_millis(100);
/// coda begins a frame only when it has the next.
const HELD_BACK: usize = 2;

pub(super) struct Decoder {
    device: Device,
    /// By the last SPS.
    stated_size: Option<Size>,
    node: Box<dyn Node>,
    fourcc: FourCc,
    coded: Option<Queue>,
    /// With the visible size.
    pictures: Option<(Queue, Size)>,
    waiting: VecDeque<Bytes>,
    /// The units that have gone in since the last picture came out, and when the first did.
    unanswered: (usize, Instant),
    last_activity: Instant,
    /// Since when the pictures' queue has to be set up, without a sign from the driver.
    changing_since: Option<Instant>,
    wants_drain: bool,
}

impl Decoder {
    pub fn open(device: &Device, fourcc: FourCc) -> Result<Self> {
        let (mut node, now) = (device.open_node()?, Instant::now());
        node.subscribe().map_err(failed("report changes"))?;
        Ok(Self {
            device: device.clone(),
            stated_size: None,
            node,
            fourcc,
            coded: None,
            pictures: None,
            waiting: VecDeque::new(),
            unanswered: (0, now),
            last_activity: now,
            changing_since: None,
            wants_drain: false,
        })
    }

    fn choose_layout(&mut self) -> Result<Format> {
        let current = self.node.format(Side::Capture).map_err(failed("name its format"))?;
        if layout::PLANAR.contains(&current.fourcc) {
            return Ok(current);
        }
        let fourcc = layout::choose(&self.node.formats(Side::Capture), &layout::PLANAR)?;
        self.node
            .set_format(Side::Capture, &Format { fourcc, planes: Vec::new(), ..current })
            .map_err(failed("set the raw format"))
    }

    fn start(&mut self) -> Result<Queue> {
        let size = self
            .stated_size
            .filter(|size| size.area() <= MAX_PICTURE_AREA)
            .unwrap_or(Size::new(1920, 1088));
        let wanted = Format {
            fourcc: self.fourcc,
            width: size.width,
            height: size.height,
            planes: vec![PlaneFormat { stride: 0, bytes: CODED_BYTES }],
            ..Format::default()
        };
        let format =
            self.node.set_format(Side::Output, &wanted).map_err(failed("set the coded format"))?;
        // s5p-mfc is tiled by default, and cannot be told otherwise later.
        let _ = self.choose_layout();
        self.changing_since = Some(Instant::now());
        let queue = Queue::new(&mut *self.node, Side::Output, Memory::Mmap, format, CODED_BUFFERS);
        queue
            .and_then(|queue| self.node.stream(Side::Output, true).map(|()| queue))
            .map_err(failed("start"))
    }

    fn set_up_pictures(&mut self) -> Result<()> {
        self.changing_since = None;
        self.pictures
            .take()
            .into_iter()
            .try_for_each(|(queue, _)| queue.release(&mut *self.node))
            .map_err(failed("stop"))?;
        let (format, node) = (self.choose_layout()?, &mut *self.node);
        let whole = Size::new(format.width, format.height);
        if whole.area() > MAX_PICTURE_AREA {
            return Err(Error::new(
                "the video is larger than the limit of 4096x2304",
                "choose a plainer format at the source",
            ));
        }
        let visible = node.visible_size().ok().filter(|size| {
            size.area() > 0 && size.width <= whole.width && size.height <= whole.height
        });
        let count = node
            .control(sys::V4L2_CID_MIN_BUFFERS_FOR_CAPTURE)
            .map_or(4, |least| least.max(2) as u32)
            + SPARE_PICTURES;
        let mut queue = Queue::new(node, Side::Capture, Memory::Mmap, format, count)
            .map_err(failed("make buffers"))?;
        queue.export(node);
        queue
            .refill(node)
            .and_then(|()| node.stream(Side::Capture, true))
            .map_err(failed("start"))?;
        self.pictures = Some((queue, visible.unwrap_or(whole)));
        Ok(())
    }

    fn feed(&mut self) -> io::Result<()> {
        let (Some(coded), node) = (&mut self.coded, &mut *self.node) else { return Ok(()) };
        coded.reclaim(node)?;
        while let Some((unit, (index, [memory]))) = self.waiting.front().zip(coded.free()) {
            memory.get_mut(..unit.len()).ok_or(io::ErrorKind::FileTooLarge)?.copy_from_slice(unit);
            let planes = vec![PlaneUse { start: 0, end: unit.len() as u32, dmabuf: None }];
            coded.queue(node, &Buffer { index, planes, ..Buffer::default() }, None)?;
            self.waiting.pop_front();
        }
        if self.wants_drain && self.waiting.is_empty() && self.pictures.is_some() {
            self.wants_drain = false;
            node.command(Command::StopDecoder)?;
        }
        self.pictures.iter_mut().try_for_each(|(queue, _)| queue.refill(node))
    }
}

impl Codec<Bytes, Picture> for Decoder {
    fn push(&mut self, unit: Bytes) -> Result<()> {
        // coda does not read the size from the stream, and so notices no change of it.
        let is_key = &self.fourcc == b"H264" && is_entry_point(VideoCodec::H264, &unit);
        if let size @ Some(_) = is_key.then(|| picture_size(VideoCodec::H264, &unit)).flatten() {
            if self.coded.is_some() && size != self.stated_size {
                *self = Self::open(&self.device, self.fourcc)?;
            }
            self.stated_size = size;
        }
        if self.coded.is_none() {
            self.coded = Some(self.start()?);
        }
        self.last_activity = Instant::now();
        self.unanswered = (
            self.unanswered.0 + 1,
            if self.unanswered.0 <= HELD_BACK { self.last_activity } else { self.unanswered.1 },
        );
        // An empty buffer means the end of the stream to some drivers.
        self.waiting.extend(Some(unit).filter(|unit| !unit.is_empty()));
        if self.waiting.len() > MAX_WAITING {
            Err(failed("keep up")(io::ErrorKind::TimedOut.into()))
        } else {
            Ok(())
        }
    }

    fn pull(&mut self) -> Result<Option<Picture>> {
        loop {
            self.feed().map_err(failed("take a buffer"))?;
            let (now, has_changed) = (Instant::now(), self.node.has_source_changed());
            self.changing_since = if has_changed { Some(now) } else { self.changing_since };
            let is_overdue = self.changing_since.is_some_and(|since| since + SIGN_PATIENCE <= now);
            let done = self
                .pictures
                .as_mut()
                .map(|(queue, _)| queue.dequeue(&mut *self.node))
                .transpose()
                .map_err(failed("give a picture"))?;
            match (done, &self.pictures) {
                (Some(Done::Buffer(buffer)), Some((queue, size))) => {
                    if let Some(picture) = layout::read(queue, &buffer, *size)? {
                        (self.unanswered.0, self.last_activity) = (0, now);
                        return Ok(Some(picture));
                    }
                }
                // After a change of size as after a drain, which not every driver can be started from.
                (Some(Done::Drained), _) => self.set_up_pictures()?,
                (None, _) if has_changed => self.set_up_pictures()?,
                // venus has no format to give until its event.
                _ if is_overdue && self.node.format(Side::Capture).is_ok() => {
                    self.set_up_pictures()?
                }
                _ if self.unanswered.0 > HELD_BACK && self.unanswered.1 + PATIENCE <= now => {
                    self.unanswered.0 = 0;
                    return Err(failed("give a picture")(io::ErrorKind::TimedOut.into()));
                }
                _ => return Ok(None),
            }
        }
    }

    fn drain(&mut self) -> Result<()> {
        (self.wants_drain, self.last_activity) = (true, Instant::now());
        Ok(())
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        // With nothing queued it would report an error all the time.
        self.pictures
            .as_ref()
            .filter(|(queue, _)| queue.queued() > 0)
            .map(|_| self.node.descriptor())
    }

    fn deadline(&self) -> Option<Instant> {
        let is_working = self.unanswered.0 > 0
            || self.changing_since.is_some()
            || self.coded.as_ref().is_some_and(|coded| coded.queued() > 0);
        Some(Instant::now())
            .filter(|now| is_working && *now < self.last_activity + PATIENCE * 2)
            .map(|now| now + EVENT_PERIOD)
    }
}
