//! The ioctls themselves. The `v4l` crate's own streams are single-planar and have no DMABUF, so
//! only its bindings are used.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Result};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::{request_code_read, request_code_readwrite, request_code_write};
use v4l::v4l_sys::*;
use v4l::v4l2::vidioc::*;
use wfd_protocol::format::Size;

use super::{
    Buffer, Command, Format, FourCc, Identity, Memory, Node, PlaneFormat, PlaneUse, Region, Side,
};
use crate::Colour;

const DQEVENT: _IOC_TYPE = request_code_read!(b'V', 89, size_of::<v4l2_event>());
const SUBSCRIBE_EVENT: _IOC_TYPE =
    request_code_write!(b'V', 90, size_of::<v4l2_event_subscription>());
const G_SELECTION: _IOC_TYPE = request_code_readwrite!(b'V', 94, size_of::<v4l2_selection>());
const S_SELECTION: _IOC_TYPE = request_code_readwrite!(b'V', 95, size_of::<v4l2_selection>());
const DECODER_CMD: _IOC_TYPE = request_code_readwrite!(b'V', 96, size_of::<v4l2_decoder_cmd>());
const S_DV_TIMINGS: _IOC_TYPE = request_code_readwrite!(b'V', 87, size_of::<v4l2_dv_timings>());
const QUERY_DV_TIMINGS: _IOC_TYPE = request_code_read!(b'V', 99, size_of::<v4l2_dv_timings>());

/// One of the kernel's structures, all zeros. It must be given no other type.
fn blank<T: Copy>() -> T {
    // SAFETY: they hold only numbers and raw pointers.
    unsafe { std::mem::zeroed() }
}

pub(super) struct Kernel {
    file: File,
    driver: String,
    capabilities: u32,
}

impl Kernel {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options()
            .read(true)
            .write(true)
            .custom_flags(nix::libc::O_NONBLOCK)
            .open(path)?;
        let mut this = Self { file, driver: String::new(), capabilities: 0 };
        let found: v4l2_capability = this.call(VIDIOC_QUERYCAP, blank())?;
        this.driver = String::from_utf8_lossy(&found.driver).trim_end_matches('\0').to_owned();
        this.capabilities = if found.capabilities & V4L2_CAP_DEVICE_CAPS == 0 {
            found.capabilities
        } else {
            found.device_caps
        };
        Ok(this)
    }

    fn call<T: Copy>(&self, request: _IOC_TYPE, mut argument: T) -> Result<T> {
        assert_eq!(
            request as usize >> 16 & 0x1fff,
            size_of::<T>(),
            "the request has another structure"
        );
        // SAFETY: the kernel touches as many bytes as the request says, and the planes that a
        // buffer points to, which `with_buffer` keeps alive.
        unsafe { v4l::v4l2::ioctl(self.file.as_raw_fd(), request, (&raw mut argument).cast()) }
            .map(|()| argument)
    }

    /// Has an HDMI grabber take the timing of its signal. Other devices refuse, harmlessly.
    pub fn follow_signal(&self) {
        let _ = self
            .call(QUERY_DV_TIMINGS, blank::<v4l2_dv_timings>())
            .and_then(|timings| self.call(S_DV_TIMINGS, timings));
    }

    fn is_multi_planar(&self) -> bool {
        self.capabilities & (V4L2_CAP_VIDEO_M2M_MPLANE | V4L2_CAP_VIDEO_CAPTURE_MPLANE) != 0
    }

    fn kind(&self, side: Side) -> u32 {
        match (side, self.is_multi_planar()) {
            (Side::Output, false) => v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_OUTPUT,
            (Side::Output, true) => v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_OUTPUT_MPLANE,
            (Side::Capture, false) => v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_CAPTURE,
            (Side::Capture, true) => v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_CAPTURE_MPLANE,
        }
    }

    fn read_format(&self, format: v4l2_format) -> Format {
        // SAFETY: both members are plain numbers, and the one that the queue's kind names is used.
        let (single, multi) = unsafe { (format.fmt.pix, format.fmt.pix_mp) };
        let (planes, space, range) = if self.is_multi_planar() {
            let planes = multi.plane_fmt.into_iter().take(multi.num_planes.into());
            (
                planes
                    .map(|plane| PlaneFormat { stride: plane.bytesperline, bytes: plane.sizeimage })
                    .collect(),
                multi.colorspace,
                multi.quantization.into(),
            )
        } else {
            (
                vec![PlaneFormat { stride: single.bytesperline, bytes: single.sizeimage }],
                single.colorspace,
                single.quantization,
            )
        };
        let colour = Colour {
            bt601: ![
                v4l2_colorspace_V4L2_COLORSPACE_REC709,
                v4l2_colorspace_V4L2_COLORSPACE_DEFAULT,
            ]
            .contains(&space),
            full_range: range == v4l2_quantization_V4L2_QUANTIZATION_FULL_RANGE
                || (range == 0 && space == v4l2_colorspace_V4L2_COLORSPACE_JPEG),
        };
        // These three begin both members.
        Format {
            fourcc: single.pixelformat.to_le_bytes(),
            width: single.width,
            height: single.height,
            planes,
            colour,
        }
    }

    /// Calls with a buffer, and returns it with its planes, of which a single-planar one has one.
    fn with_buffer(
        &self,
        request: _IOC_TYPE,
        side: Side,
        memory: Memory,
        given: &Buffer,
    ) -> Result<(v4l2_buffer, Vec<v4l2_plane>)> {
        let mut planes: [v4l2_plane; VIDEO_MAX_PLANES as usize] = blank();
        for (plane, used) in planes.iter_mut().zip(&given.planes) {
            // The length counts only for a DMABUF, which is refused without one.
            (plane.bytesused, plane.data_offset, plane.length) = (used.end, used.start, used.end);
            plane.m.fd = used.dmabuf.as_ref().map_or(0, |dmabuf| dmabuf.as_raw_fd());
        }
        let mut buffer = v4l2_buffer {
            index: given.index,
            type_: self.kind(side),
            memory: memory_kind(memory),
            ..blank()
        };
        buffer.field = v4l2_field_V4L2_FIELD_NONE;
        (buffer.timestamp.tv_sec, buffer.timestamp.tv_usec) =
            ((given.microseconds / 1_000_000) as _, (given.microseconds % 1_000_000) as _);
        if self.is_multi_planar() {
            (buffer.m.planes, buffer.length) = (planes.as_mut_ptr(), VIDEO_MAX_PLANES);
            let buffer = self.call(request, buffer)?;
            return Ok((buffer, planes.into_iter().take(buffer.length as usize).collect()));
        }
        buffer.bytesused = planes[0].bytesused;
        buffer.m.fd = given
            .planes
            .first()
            .and_then(|used| used.dmabuf.as_ref())
            .map_or(0, |dmabuf| dmabuf.as_raw_fd());
        let buffer = self.call(request, buffer)?;
        let mut only = v4l2_plane { bytesused: buffer.bytesused, length: buffer.length, ..blank() };
        // SAFETY: any bits are a number.
        only.m.mem_offset = unsafe { buffer.m.offset };
        Ok((buffer, vec![only]))
    }
}

fn memory_kind(memory: Memory) -> u32 {
    if memory == Memory::Mmap {
        v4l2_memory_V4L2_MEMORY_MMAP
    } else {
        v4l2_memory_V4L2_MEMORY_DMABUF
    }
}

impl Node for Kernel {
    fn descriptor(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }

    fn identity(&self) -> Identity {
        Identity {
            driver: self.driver.clone(),
            is_memory_to_memory: self.capabilities
                & (V4L2_CAP_VIDEO_M2M | V4L2_CAP_VIDEO_M2M_MPLANE)
                != 0,
        }
    }

    fn formats(&self, side: Side) -> Vec<FourCc> {
        let describe = |index| {
            self.call(VIDIOC_ENUM_FMT, v4l2_fmtdesc { index, type_: self.kind(side), ..blank() })
                .ok()
        };
        (0..256).map_while(describe).map(|format| format.pixelformat.to_le_bytes()).collect()
    }

    fn format(&mut self, side: Side) -> Result<Format> {
        self.call(VIDIOC_G_FMT, v4l2_format { type_: self.kind(side), ..blank() })
            .map(|format| self.read_format(format))
    }

    fn set_format(&mut self, side: Side, wanted: &Format) -> Result<Format> {
        let mut format = v4l2_format { type_: self.kind(side), ..blank() };
        let (Format { width, height, .. }, pixelformat, field) =
            (wanted.clone(), u32::from_le_bytes(wanted.fourcc), v4l2_field_V4L2_FIELD_NONE);
        let (colorspace, first) = (
            v4l2_colorspace_V4L2_COLORSPACE_REC709,
            wanted.planes.first().copied().unwrap_or_default(),
        );
        if self.is_multi_planar() {
            let mut multi = v4l2_pix_format_mplane {
                width,
                height,
                pixelformat,
                field,
                colorspace,
                num_planes: wanted.planes.len().max(1) as u8,
                ..blank()
            };
            for (plane, wanted) in multi.plane_fmt.iter_mut().zip(&wanted.planes) {
                (plane.bytesperline, plane.sizeimage) = (wanted.stride, wanted.bytes);
            }
            format.fmt.pix_mp = multi;
        } else {
            format.fmt.pix = v4l2_pix_format {
                width,
                height,
                pixelformat,
                field,
                colorspace,
                bytesperline: first.stride,
                sizeimage: first.bytes,
                ..blank()
            };
        }
        self.call(VIDIOC_S_FMT, format).map(|format| self.read_format(format))
    }

    fn set_crop(&mut self, Size { width, height }: Size) -> Result<()> {
        let (type_, r) = (
            v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_OUTPUT,
            v4l2_rect { left: 0, top: 0, width, height },
        );
        self.call(S_SELECTION, v4l2_selection { type_, target: V4L2_SEL_TGT_CROP, r, ..blank() })
            .map(drop)
    }

    fn visible_size(&mut self) -> Result<Size> {
        let wanted = v4l2_selection {
            type_: v4l2_buf_type_V4L2_BUF_TYPE_VIDEO_CAPTURE,
            target: V4L2_SEL_TGT_COMPOSE,
            ..blank()
        };
        self.call(G_SELECTION, wanted).map(|found| Size::new(found.r.width, found.r.height))
    }

    fn set_frame_rate(&mut self, side: Side, rate: u32) -> Result<()> {
        let mut parameters = v4l2_streamparm { type_: self.kind(side), ..blank() };
        // The member for an output has its time in the same place.
        parameters.parm.capture = v4l2_captureparm {
            timeperframe: v4l2_fract { numerator: 1, denominator: rate },
            ..blank()
        };
        self.call(VIDIOC_S_PARM, parameters).map(drop)
    }

    fn control(&mut self, id: u32) -> Result<i32> {
        self.call(VIDIOC_G_CTRL, v4l2_control { id, value: 0 }).map(|control| control.value)
    }

    fn set_control(&mut self, id: u32, value: i32) -> Result<()> {
        self.call(VIDIOC_S_CTRL, v4l2_control { id, value }).map(drop)
    }

    fn request_buffers(&mut self, side: Side, memory: Memory, count: u32) -> Result<u32> {
        self.call(
            VIDIOC_REQBUFS,
            v4l2_requestbuffers {
                count,
                type_: self.kind(side),
                memory: memory_kind(memory),
                ..blank()
            },
        )
        .map(|given| given.count)
    }

    fn regions(&mut self, side: Side, index: u32) -> Result<Vec<Region>> {
        let (_, planes) = self.with_buffer(
            VIDIOC_QUERYBUF,
            side,
            Memory::Mmap,
            &Buffer { index, ..Buffer::default() },
        )?;
        let region = |plane: v4l2_plane| {
            // SAFETY: any bits are a number.
            let offset = unsafe { plane.m.mem_offset }.into();
            Ok(Region { file: self.file.try_clone()?, offset, length: plane.length as usize })
        };
        planes.into_iter().map(region).collect()
    }

    fn export(&mut self, index: u32, plane: u32) -> Result<OwnedFd> {
        let flags = (nix::libc::O_CLOEXEC | nix::libc::O_RDWR) as u32;
        let exported = self.call(
            VIDIOC_EXPBUF,
            v4l2_exportbuffer { type_: self.kind(Side::Capture), index, plane, flags, ..blank() },
        )?;
        // SAFETY: the kernel has just made this descriptor, for us alone.
        Ok(unsafe { OwnedFd::from_raw_fd(exported.fd) })
    }

    fn queue(&mut self, side: Side, memory: Memory, buffer: &Buffer) -> Result<()> {
        self.with_buffer(VIDIOC_QBUF, side, memory, buffer).map(drop)
    }

    fn dequeue(&mut self, side: Side, memory: Memory) -> Result<Buffer> {
        let (buffer, planes) = self.with_buffer(VIDIOC_DQBUF, side, memory, &Buffer::default())?;
        Ok(Buffer {
            index: buffer.index,
            flags: buffer.flags,
            microseconds: (buffer.timestamp.tv_sec as u64)
                .wrapping_mul(1_000_000)
                .wrapping_add(buffer.timestamp.tv_usec as u64),
            planes: planes
                .iter()
                .map(|plane| PlaneUse {
                    start: plane.data_offset,
                    end: plane.bytesused,
                    dmabuf: None,
                })
                .collect(),
        })
    }

    fn stream(&mut self, side: Side, is_on: bool) -> Result<()> {
        self.call(if is_on { VIDIOC_STREAMON } else { VIDIOC_STREAMOFF }, self.kind(side)).map(drop)
    }

    fn command(&mut self, command: Command) -> Result<()> {
        match command {
            Command::StopEncoder => self
                .call(VIDIOC_ENCODER_CMD, v4l2_encoder_cmd { cmd: V4L2_ENC_CMD_STOP, ..blank() })
                .map(drop),
            Command::StopDecoder => self
                .call(DECODER_CMD, v4l2_decoder_cmd { cmd: V4L2_DEC_CMD_STOP, ..blank() })
                .map(drop),
        }
    }

    fn subscribe(&mut self) -> Result<()> {
        self.call(
            SUBSCRIBE_EVENT,
            v4l2_event_subscription { type_: V4L2_EVENT_SOURCE_CHANGE, ..blank() },
        )
        .map(drop)
    }

    fn has_source_changed(&mut self) -> bool {
        (0..16).map_while(|_| self.call(DQEVENT, blank::<v4l2_event>()).ok()).count() > 0
    }
}

/// Maps one plane of a buffer.
pub(super) fn map(region: &Region) -> io::Result<memmap2::MmapMut> {
    // SAFETY: the device touches a buffer only while it is queued, and `Queue` lends out or writes
    // to only those that are not.
    unsafe {
        memmap2::MmapOptions::new().offset(region.offset).len(region.length).map_mut(&region.file)
    }
}
