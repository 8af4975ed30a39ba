//! A V4L2 encoder at the ioctl seam, which wraps x264 and has the ways of a real driver.
//!
//! The ways are read from the drivers' sources. None has been compared with the hardware.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{ErrorKind, Read, Result, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use wfd_protocol::elementary::nal_offsets;
use wfd_protocol::format::{Bitrate, Mode, Profile, Size, VideoFormat};
use wfd_protocol::time::Timestamp;
use wfd_source::hw::v4l2::{
    Buffer, Command, Device, Format, FourCc, Identity, Memory, Node, PlaneFormat, PlaneUse, Region,
    Side, sys,
};
use wfd_source::hw::{
    Colour, Encoder, Encoders, Job, Picture, Pixels, Plane, Software, VideoEncoding,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Headers {
    /// Before every IDR, as asked.
    Repeated,
    /// Once, with the first frame.
    Once,
    /// Once, in a buffer of their own.
    Apart,
}

#[derive(Clone, Copy)]
pub struct Driver {
    pub name: &'static str,
    formats: &'static [&'static FourCc],
    /// Of the stride and of the height.
    alignment: (u32, u32),
    headers: Headers,
    lacks: &'static [u32],
    /// Whether the padding is encoded unless it is cropped.
    needs_crop: bool,
    data_offset: u32,
}

const PLAIN: Driver = Driver {
    name: "",
    formats: &[b"YU12", b"NV12"],
    alignment: (16, 2),
    headers: Headers::Repeated,
    lacks: &[],
    needs_crop: false,
    data_offset: 0,
};

pub const DRIVERS: [Driver; 6] = [
    Driver {
        name: "bcm2835-codec",
        alignment: (64, 1),
        lacks: &[sys::V4L2_CID_MPEG_VIDEO_GOP_SIZE, sys::V4L2_CID_MPEG_VIDEO_FRAME_RC_ENABLE],
        ..PLAIN
    },
    Driver {
        name: "venus",
        formats: &[b"NV12"],
        alignment: (128, 32),
        headers: Headers::Apart,
        data_offset: 40,
        ..PLAIN
    },
    Driver {
        name: "coda",
        lacks: &[sys::V4L2_CID_MPEG_VIDEO_BITRATE_MODE, sys::V4L2_CID_MPEG_VIDEO_H264_I_PERIOD],
        ..PLAIN
    },
    Driver {
        name: "mtk-vcodec",
        formats: &[b"NM12", b"YM12"],
        alignment: (16, 32),
        headers: Headers::Apart,
        needs_crop: true,
        ..PLAIN
    },
    Driver { name: "s5p-mfc", formats: &[b"NM12"], headers: Headers::Apart, ..PLAIN },
    Driver {
        name: "wave5",
        alignment: (32, 16),
        headers: Headers::Once,
        lacks: &[sys::V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME],
        needs_crop: true,
        ..PLAIN
    },
];

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Well,
    Failing,
    Hung,
}

/// What a test can see and change while the device runs.
#[derive(Default)]
pub struct Bench {
    pub health: Health,
    pub frames: u32,
}

#[derive(Default)]
struct Queue {
    format: Format,
    memory: Vec<Vec<File>>,
    queued: VecDeque<Buffer>,
    done: VecDeque<Buffer>,
    is_streaming: bool,
}

struct Model {
    driver: Driver,
    bench: Arc<Mutex<Bench>>,
    queues: [Queue; 2],
    visible: Size,
    controls: HashMap<u32, i32>,
    encoder: Option<Encoder<Picture>>,
    /// A byte for each capture buffer that is done.
    bell: (UnixStream, UnixStream),
}

impl Driver {
    pub fn device(self) -> (Device, Arc<Mutex<Bench>>) {
        let bench = Arc::<Mutex<Bench>>::default();
        let shared = bench.clone();
        let open = move || {
            let (queues, controls, bell) =
                (Default::default(), HashMap::new(), UnixStream::pair()?);
            Ok(Box::new(Model {
                driver: self,
                bench: shared.clone(),
                queues,
                visible: Size::new(32, 32),
                controls,
                encoder: None,
                bell,
            }) as _)
        };
        (Device::new("model", open).unwrap(), bench)
    }
}

fn require(holds: bool) -> Result<()> {
    if holds { Ok(()) } else { Err(ErrorKind::InvalidInput.into()) }
}

impl Model {
    fn picture(&self, index: u32) -> Picture {
        let Queue { format, memory, .. } = &self.queues[Side::Output as usize];
        let mut bytes = Vec::new();
        for (file, plane) in memory[index as usize].iter().zip(&format.planes) {
            let mut part = vec![0; plane.bytes as usize];
            file.read_exact_at(&mut part, 0).unwrap();
            bytes.extend(part);
        }
        let stride = format.planes[0].stride as usize;
        let (y, chroma) = bytes.split_at(stride * format.height as usize);
        let (u, v) = match format.fourcc[0] {
            b'N' => chroma.as_chunks().0.iter().map(|&[u, v]| (u, v)).unzip(),
            _ => (chroma[..y.len() / 4].to_vec(), chroma[y.len() / 4..].to_vec()),
        };
        let planes = [(y.to_vec(), stride), (u, stride / 2), (v, stride / 2)]
            .map(|(data, stride)| Plane { data: data.into(), stride });
        Picture::new(self.visible, Pixels::I420(planes, Colour::default())).unwrap()
    }

    fn give(&mut self, data: &[u8], microseconds: u64) {
        let (queue, start) = (&mut self.queues[Side::Capture as usize], self.driver.data_offset);
        let index = queue.queued.pop_front().expect("capture buffers are kept queued").index;
        queue.memory[index as usize][0].write_all_at(data, start.into()).unwrap();
        let planes = vec![PlaneUse { start, end: start + data.len() as u32, dmabuf: None }];
        queue.done.push_back(Buffer { index, flags: 0, microseconds, planes });
        self.bell.1.write_all(&[0]).unwrap();
    }

    fn encode(&mut self, input: Buffer) {
        let (is_first, picture) = (self.encoder.is_none(), self.picture(input.index));
        let format = VideoFormat::new(
            Mode::progressive(self.visible.width, self.visible.height, 30),
            Profile::ConstrainedBaseline,
        );
        let bitrate = Bitrate::new(self.controls[&sys::V4L2_CID_MPEG_VIDEO_BITRATE] as u32);
        let encoder = self.encoder.get_or_insert_with(|| {
            Software::default()
                .video(VideoEncoding::new(format, bitrate, Duration::from_secs(99)))
                .unwrap()
        });
        encoder
            .push(Job::new(
                picture,
                Timestamp::new(0),
                self.controls.remove(&sys::V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME).is_some(),
            ))
            .unwrap();
        let unit = encoder.pull().unwrap().unwrap().data;
        // No driver but wave5 writes delimiters.
        let start_of = |kinds: &[u8]| {
            nal_offsets(&unit).find(|at| kinds.contains(&(unit[*at] & 0x1f))).unwrap() - 3
        };
        let (whole, slices) = (start_of(&[1, 5, 7]), start_of(&[1, 5]));
        if is_first && self.driver.headers == Headers::Apart {
            self.give(&unit[whole..slices], input.microseconds);
        }
        let has_headers = self.driver.headers == Headers::Repeated
            || (is_first && self.driver.headers == Headers::Once);
        self.give(&unit[if has_headers { whole } else { slices }..], input.microseconds);
        self.queues[Side::Output as usize].done.push_back(input);
        self.bench.lock().unwrap().frames += 1;
    }
}

impl Node for Model {
    fn descriptor(&self) -> BorrowedFd<'_> {
        self.bell.0.as_fd()
    }

    fn identity(&self) -> Identity {
        Identity { driver: self.driver.name.into(), is_memory_to_memory: true }
    }

    fn formats(&self, side: Side) -> Vec<FourCc> {
        if side == Side::Capture {
            vec![*b"H264"]
        } else {
            self.driver.formats.iter().map(|fourcc| **fourcc).collect()
        }
    }

    fn format(&mut self, side: Side) -> Result<Format> {
        Ok(self.queues[side as usize].format.clone())
    }

    fn set_format(&mut self, side: Side, wanted: &Format) -> Result<Format> {
        require(
            self.formats(side).contains(&wanted.fourcc)
                && self.queues[side as usize].memory.is_empty(),
        )?;
        let mut format = wanted.clone();
        if side == Side::Output {
            let (stride, height) = (
                wanted.width.next_multiple_of(self.driver.alignment.0),
                wanted.height.next_multiple_of(self.driver.alignment.1),
            );
            let plane = |stride: u32, quarters: u32| PlaneFormat {
                stride,
                bytes: wanted.width.next_multiple_of(self.driver.alignment.0) * height * quarters
                    / 4,
            };
            format.height = height;
            format.planes = match &wanted.fourcc {
                b"NM12" => vec![plane(stride, 4), plane(stride, 2)],
                b"YM12" => vec![plane(stride, 4), plane(stride / 2, 1), plane(stride / 2, 1)],
                _ => vec![plane(stride, 6)],
            };
            self.visible = if self.driver.needs_crop {
                Size::new(stride, height)
            } else {
                Size::new(wanted.width, wanted.height)
            };
        }
        self.queues[side as usize].format = format.clone();
        Ok(format)
    }

    fn set_crop(&mut self, size: Size) -> Result<()> {
        require(self.driver.name != "s5p-mfc").map(|()| self.visible = size)
    }

    fn visible_size(&mut self) -> Result<Size> {
        Err(ErrorKind::InvalidInput.into())
    }

    fn set_frame_rate(&mut self, side: Side, _: u32) -> Result<()> {
        require(side == Side::Output)
    }

    fn control(&mut self, id: u32) -> Result<i32> {
        self.controls.get(&id).copied().ok_or(ErrorKind::InvalidInput.into())
    }

    fn set_control(&mut self, id: u32, value: i32) -> Result<()> {
        let is_refused_profile = self.driver.name == "mtk-vcodec"
            && (id, value) == (sys::V4L2_CID_MPEG_VIDEO_H264_PROFILE, 1);
        require(!self.driver.lacks.contains(&id) && !is_refused_profile)
            .map(|()| _ = self.controls.insert(id, value))
    }

    fn request_buffers(&mut self, side: Side, memory: Memory, count: u32) -> Result<u32> {
        let (queue, count) = (&mut self.queues[side as usize], count.max(4));
        // Neither mtk-vcodec nor s5p-mfc has a size of its own for coded frames.
        require(
            memory == Memory::Mmap
                && queue.format.planes.first().is_some_and(|plane| plane.bytes > 0),
        )?;
        let file = |plane: &PlaneFormat| {
            tempfile::tempfile().and_then(|file| file.set_len(plane.bytes.into()).map(|()| file))
        };
        queue.memory = (0..count)
            .map(|_| queue.format.planes.iter().map(file).collect())
            .collect::<Result<_>>()?;
        Ok(count)
    }

    fn regions(&mut self, side: Side, index: u32) -> Result<Vec<Region>> {
        let region = |file: &File| {
            Ok(Region {
                file: file.try_clone()?,
                offset: 0,
                length: file.metadata()?.len() as usize,
            })
        };
        self.queues[side as usize].memory[index as usize].iter().map(region).collect()
    }

    fn export(&mut self, _: u32, _: u32) -> Result<OwnedFd> {
        Err(ErrorKind::Unsupported.into())
    }

    fn queue(&mut self, side: Side, _: Memory, buffer: &Buffer) -> Result<()> {
        let (health, queue) = (self.bench.lock().unwrap().health, &mut self.queues[side as usize]);
        require(
            queue.queued.iter().chain(&queue.done).all(|own| own.index != buffer.index)
                && health != Health::Failing,
        )?;
        if side == Side::Capture || health == Health::Hung {
            queue.queued.push_back(buffer.clone());
            return Ok(());
        }
        require(
            buffer.planes.iter().all(|plane| plane.end > 0)
                && self.queues.iter().all(|queue| queue.is_streaming),
        )?;
        self.encode(buffer.clone());
        Ok(())
    }

    fn dequeue(&mut self, side: Side, _: Memory) -> Result<Buffer> {
        let buffer = self.queues[side as usize].done.pop_front().ok_or(ErrorKind::WouldBlock)?;
        if side == Side::Capture {
            self.bell.0.read_exact(&mut [0])?;
        }
        Ok(buffer)
    }

    fn stream(&mut self, side: Side, is_on: bool) -> Result<()> {
        let coded = &self.queues[Side::Capture as usize].format;
        // coda wants the coded size to be the visible one, and has no bitrate until it is given one.
        let is_set_up = Size::new(coded.width, coded.height) == self.visible
            && self.controls.contains_key(&sys::V4L2_CID_MPEG_VIDEO_H264_PROFILE);
        require(is_set_up).map(|()| self.queues[side as usize].is_streaming = is_on)
    }

    fn command(&mut self, _: Command) -> Result<()> {
        require(self.driver.name != "venus")
    }

    fn subscribe(&mut self) -> Result<()> {
        Err(ErrorKind::InvalidInput.into())
    }

    fn has_source_changed(&mut self) -> bool {
        false
    }
}
