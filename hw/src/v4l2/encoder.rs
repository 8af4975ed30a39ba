//! A stateful encoder.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use wfd_protocol::time::Timestamp;

use super::headers::Headers;
use super::queue::{Done, Queue};
use super::{
    Buffer, Command, Device, Format, FourCc, Memory, Node, PATIENCE, PlaneFormat, PlaneUse, Side,
    controls, failed, layout, sys,
};
use crate::picture::DmaBuf;
use crate::{Codec, Coded, Colour, Error, Fitter, Job, Picture, Result, VideoEncoding};

const BUFFERS: u32 = 4;
/// More pictures in the device than this would only wait there.
const MAX_IN_DEVICE: usize = 3;

/// One opening of the device. Drivers differ too much in what a restart needs, so it is done by
/// opening them again.
struct Run {
    node: Box<dyn Node>,
    raw: Queue,
    coded: Queue,
}

struct Waiting {
    number: u64,
    pts: Timestamp,
    is_key: bool,
    since: Instant,
}

pub(super) struct Encoder {
    device: Device,
    fourcc: FourCc,
    settings: VideoEncoding,
    run: Option<Run>,
    /// `None` for a codec that is not H.264 or H.265.
    headers: Option<Headers>,
    fitter: Fitter,
    waiting: VecDeque<Waiting>,
    pictures: u64,
    owes_key_frame: bool,
    can_force_key_frames: bool,
    may_import: bool,
    is_draining: bool,
}

/// Whether the driver's layout is that of the other device's memory.
fn fits(format: &Format, memory: &DmaBuf) -> bool {
    let strides = format.planes.iter().map(|plane| plane.stride);
    (format.fourcc, format.height) == (memory.fourcc, memory.rows)
        && strides.eq(memory.planes.iter().map(|plane| plane.1))
}

impl Encoder {
    pub fn open(device: Device, fourcc: FourCc, settings: VideoEncoding) -> Result<Self> {
        let mut encoder = Self {
            headers: (fourcc == super::device::fourcc_of(settings.format.codec()))
                .then(|| Headers::new(settings.format.codec())),
            device,
            fourcc,
            settings,
            run: None,
            fitter: Fitter::default(),
            waiting: VecDeque::new(),
            pictures: 0,
            owes_key_frame: false,
            can_force_key_frames: true,
            may_import: true,
            is_draining: false,
        };
        encoder.restart(None)?;
        Ok(encoder)
    }

    fn restart(&mut self, import: Option<&DmaBuf>) -> Result<()> {
        (self.run, self.owes_key_frame, self.is_draining) = (None, false, false);
        self.waiting.clear();
        let (mut node, mode) = (self.device.open_node()?, self.settings.format.mode);
        let (size, device) = (mode.size(), &mut *node);
        // Several drivers take this size as it is given, and bcm2835-codec splits a larger frame.
        let room =
            vec![PlaneFormat { stride: 0, bytes: (size.area() as u32 * 3 / 4).max(1 << 20) }];
        let wanted = Format {
            fourcc: self.fourcc,
            width: size.width,
            height: size.height,
            planes: room,
            ..Format::default()
        };
        device.set_format(Side::Capture, &wanted).map_err(failed("set the coded format"))?;
        let offered = device.formats(Side::Output);
        let import = import.filter(|memory| offered.contains(&memory.fourcc));
        let fourcc = import.map_or_else(
            || layout::choose(&offered, &layout::PLANAR),
            |memory| Ok(memory.fourcc),
        )?;
        let planes = import
            .iter()
            .flat_map(|memory| &memory.planes)
            .map(|(_, stride)| PlaneFormat { stride: *stride, bytes: 0 })
            .collect();
        let raw = device
            .set_format(Side::Output, &Format { fourcc, planes, ..wanted.clone() })
            .map_err(failed("set the raw format"))?;
        if raw.width < size.width || raw.height < size.height || raw.fourcc != fourcc {
            return Err(Error::new(
                format!("it takes {}x{} at most", raw.width, raw.height),
                "lower --max-mode",
            ));
        }
        // s5p-mfc has no cropping, and pads nothing that shows.
        let _ = device.set_crop(size);
        let _ = device.set_frame_rate(Side::Output, mode.frame_rate());
        controls::configure(device, self.settings);

        let memory = if import.is_some_and(|memory| fits(&raw, memory)) {
            Memory::DmaBuf
        } else {
            Memory::Mmap
        };
        self.may_import &= import.is_none() || memory == Memory::DmaBuf;
        let count = device
            .control(sys::V4L2_CID_MIN_BUFFERS_FOR_OUTPUT)
            .map_or(BUFFERS, |least| BUFFERS.max(least as u32));
        let start = || {
            let mut coded = Queue::new(device, Side::Capture, Memory::Mmap, wanted, BUFFERS)?;
            let raw = Queue::new(device, Side::Output, memory, raw, count)?;
            coded.refill(device)?;
            device.stream(Side::Output, true)?;
            device.stream(Side::Capture, true).map(|()| (raw, coded))
        };
        let (raw, coded) = { start }().map_err(failed("start"))?;
        self.run = Some(Run { node, raw, coded });
        Ok(())
    }

    /// Readies the device for this job, and returns whether the picture is to be a key frame.
    fn prepare(&mut self, job: &Job<Picture>, import: Option<&DmaBuf>) -> Result<bool> {
        self.owes_key_frame |= job.key && self.pictures > 0;
        let changed = job.bitrate.filter(|bitrate| *bitrate != self.settings.bitrate);
        self.settings.bitrate = changed.unwrap_or(self.settings.bitrate);
        let is_key = self.owes_key_frame;
        let goes_on = self.run.as_mut().is_some_and(|run| {
            changed.into_iter().for_each(|bitrate| controls::set_bitrate(&mut *run.node, bitrate));
            let has_memory = import.map_or(!run.raw.is_importing(), |memory| {
                run.raw.is_importing() && fits(&run.raw.format, memory)
            });
            // wave5 has no way to force a key frame, but begins with one.
            has_memory
                && (!is_key
                    || self.can_force_key_frames && controls::force_key_frame(&mut *run.node))
        });
        if !goes_on {
            self.restart(import)?;
        }
        Ok(is_key && goes_on)
    }

    fn finish(&mut self, buffer: &Buffer, data: &[u8]) -> Option<Coded> {
        let (data, is_key) = match &mut self.headers {
            Some(headers) => headers.complete(data)?,
            None => (data.to_vec(), true),
        };
        // The rate control may have skipped pictures. s5p-mfc's stamps can be wrong, and the order never is.
        let skipped = self
            .waiting
            .iter()
            .position(|waiting| waiting.number == buffer.microseconds)
            .unwrap_or(0);
        let was_forced = self.waiting.drain(..skipped).any(|waiting| waiting.is_key);
        let waiting = self.waiting.pop_front()?;
        if (waiting.is_key || was_forced) && !is_key {
            // venus may answer with an I picture that is no IDR.
            (self.owes_key_frame, self.can_force_key_frames) = (true, false);
        }
        // coda makes a key frame of whichever picture it takes next, which serves as well.
        self.waiting.iter_mut().for_each(|later| later.is_key &= !is_key);
        Some(Coded { data: data.into(), pts: waiting.pts })
    }
}

impl Codec<Job<Picture>, Coded> for Encoder {
    fn push(&mut self, job: Job<Picture>) -> Result<()> {
        self.run
            .iter_mut()
            .try_for_each(|run| run.raw.reclaim(&mut *run.node))
            .map_err(failed("return a picture"))?;
        if self.is_draining
            || self.run.as_ref().is_some_and(|run| run.raw.queued() >= MAX_IN_DEVICE)
        {
            self.owes_key_frame |= job.key;
            return Ok(());
        }
        let size = self.settings.format.mode.size();
        let is_plain = matches!(job.frame.pixels(), crate::Pixels::I420(_, colour) if *colour == Colour::default());
        let import = job.frame.dmabuf().filter(|_| {
            self.may_import && is_plain && [job.frame.size(), job.frame.shape()] == [size; 2]
        });
        let is_key = self.prepare(&job, import)?;
        let Some(Run { node, raw, .. }) = &mut self.run else { return Ok(()) };
        let (format, import) = (raw.format.clone(), import.filter(|_| raw.is_importing()));
        let Some((index, memory)) = raw.free() else { return Ok(()) };
        if import.is_none() {
            layout::write(&mut self.fitter, &job.frame, size, &format, memory)?;
        }
        let used = |(at, plane): (usize, &PlaneFormat)| PlaneUse {
            start: 0,
            end: plane.bytes,
            dmabuf: import.map(|memory| memory.planes[at].0.clone()),
        };
        self.pictures += 1;
        let buffer = Buffer {
            index,
            flags: 0,
            microseconds: self.pictures,
            planes: format.planes.iter().enumerate().map(used).collect(),
        };
        match raw.queue(&mut **node, &buffer, import.map(|_| job.frame.clone())) {
            // The memory may be too small or too scattered for this device.
            Err(_) if import.is_some() => {
                self.may_import = false;
                return self.push(job);
            }
            queued => queued.map_err(failed("take a picture"))?,
        }
        self.owes_key_frame = false;
        self.waiting.push_back(Waiting {
            number: self.pictures,
            pts: job.pts,
            is_key,
            since: Instant::now(),
        });
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Coded>> {
        while let Some(Run { node, coded, .. }) = &mut self.run {
            let (unit, is_last) =
                match coded.dequeue(&mut **node).map_err(failed("give a frame"))? {
                    Done::Nothing
                        if self
                            .waiting
                            .front()
                            .is_some_and(|oldest| oldest.since.elapsed() >= PATIENCE) =>
                    {
                        return Err(failed("give a frame")(std::io::ErrorKind::TimedOut.into()));
                    }
                    Done::Nothing => break,
                    Done::Drained => (None, true),
                    Done::Buffer(buffer) => {
                        self.owes_key_frame |= buffer.flags & sys::V4L2_BUF_FLAG_ERROR != 0;
                        let data = coded.lend(&buffer).pop().zip(buffer.planes.first());
                        let unit = data.and_then(|(data, used)| {
                            self.finish(&buffer, data.get(..(used.end - used.start) as usize)?)
                        });
                        (unit, buffer.flags & sys::V4L2_BUF_FLAG_LAST != 0)
                    }
                };
            // s5p-mfc marks no last buffer, and several drivers cannot start again after one.
            if is_last || self.is_draining && self.waiting.is_empty() {
                (self.run, self.is_draining) = (None, false);
                self.waiting.clear();
            }
            self.run
                .iter_mut()
                .try_for_each(|run| run.coded.refill(&mut *run.node))
                .map_err(failed("take a buffer"))?;
            if unit.is_some() {
                return Ok(unit);
            }
        }
        Ok(None)
    }

    fn drain(&mut self) -> Result<()> {
        // An older venus has no such command, and holds nothing back.
        self.is_draining = !self.waiting.is_empty()
            && self.run.as_mut().is_some_and(|run| run.node.command(Command::StopEncoder).is_ok());
        Ok(())
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.run.as_ref().filter(|_| !self.waiting.is_empty()).map(|run| run.node.descriptor())
    }

    fn deadline(&self) -> Option<Instant> {
        self.waiting.front().map(|oldest| oldest.since + PATIENCE)
    }
}
