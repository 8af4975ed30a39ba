//! The seam between our queues and a driver: one method for each ioctl.

use std::fs::File;
use std::io::Result;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;

use wfd_protocol::format::Size;

/// A pixel format, such as `*b"NV12"`.
pub type FourCc = [u8; 4];

/// One of a device's two queues.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// What we give to the device.
    Output,
    /// What it gives to us.
    Capture,
}

/// Whose memory a queue's buffers are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Memory {
    /// The driver's.
    Mmap,
    /// Another device's.
    DmaBuf,
}

/// What `VIDIOC_QUERYCAP` says.
#[derive(Debug, Clone)]
pub struct Identity {
    /// The driver's name.
    pub driver: String,
    /// Whether it has both queues.
    pub is_memory_to_memory: bool,
}

/// One plane's memory.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PlaneFormat {
    /// `bytesperline`.
    pub stride: u32,
    /// `sizeimage`.
    pub bytes: u32,
}

/// A queue's format, whether the device is single- or multi-planar.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Format {
    /// The pixel format.
    pub fourcc: FourCc,
    /// The width and height, with the driver's padding.
    pub width: u32,
    /// See `width`.
    pub height: u32,
    /// Each plane that has memory of its own.
    pub planes: Vec<PlaneFormat>,
    /// How its values stand for colours.
    pub colour: crate::Colour,
}

/// The part of a plane that is used.
#[derive(Debug, Clone, Default)]
pub struct PlaneUse {
    /// `data_offset`.
    pub start: u32,
    /// `bytesused`.
    pub end: u32,
    /// The memory, for [`Memory::DmaBuf`].
    pub dmabuf: Option<Arc<OwnedFd>>,
}

/// A buffer that goes to or comes from a queue.
#[derive(Debug, Clone, Default)]
pub struct Buffer {
    /// Its number in the queue.
    pub index: u32,
    /// `V4L2_BUF_FLAG_*`.
    pub flags: u32,
    /// Its time stamp, which a codec copies from input to output.
    pub microseconds: u64,
    /// Its planes.
    pub planes: Vec<PlaneUse>,
}

/// Where to map one plane of a buffer.
#[derive(Debug)]
pub struct Region {
    /// The device.
    pub file: File,
    /// The offset.
    pub offset: u64,
    /// The length.
    pub length: usize,
}

/// `VIDIOC_ENCODER_CMD` and `VIDIOC_DECODER_CMD`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    /// Drain an encoder.
    StopEncoder,
    /// Drain a decoder.
    StopDecoder,
}

/// An open device. No call blocks.
pub trait Node {
    /// Readable while a capture buffer is done.
    fn descriptor(&self) -> BorrowedFd<'_>;
    /// `VIDIOC_QUERYCAP`.
    fn identity(&self) -> Identity;
    /// `VIDIOC_ENUM_FMT`.
    fn formats(&self, side: Side) -> Vec<FourCc>;
    /// `VIDIOC_G_FMT`.
    fn format(&mut self, side: Side) -> Result<Format>;
    /// `VIDIOC_S_FMT`. Returns what the driver made of it.
    fn set_format(&mut self, side: Side, format: &Format) -> Result<Format>;
    /// `VIDIOC_S_SELECTION`: the part of an output picture to encode.
    fn set_crop(&mut self, size: Size) -> Result<()>;
    /// `VIDIOC_G_SELECTION`: the part of a decoded picture to show.
    fn visible_size(&mut self) -> Result<Size>;
    /// `VIDIOC_S_PARM`.
    fn set_frame_rate(&mut self, side: Side, rate: u32) -> Result<()>;
    /// `VIDIOC_G_CTRL`.
    fn control(&mut self, id: u32) -> Result<i32>;
    /// `VIDIOC_S_CTRL`.
    fn set_control(&mut self, id: u32, value: i32) -> Result<()>;
    /// `VIDIOC_REQBUFS`. Returns how many there are.
    fn request_buffers(&mut self, side: Side, memory: Memory, count: u32) -> Result<u32>;
    /// `VIDIOC_QUERYBUF`.
    fn regions(&mut self, side: Side, index: u32) -> Result<Vec<Region>>;
    /// `VIDIOC_EXPBUF`, of a capture buffer.
    fn export(&mut self, index: u32, plane: u32) -> Result<OwnedFd>;
    /// `VIDIOC_QBUF`.
    fn queue(&mut self, side: Side, memory: Memory, buffer: &Buffer) -> Result<()>;
    /// `VIDIOC_DQBUF`.
    fn dequeue(&mut self, side: Side, memory: Memory) -> Result<Buffer>;
    /// `VIDIOC_STREAMON` or `VIDIOC_STREAMOFF`.
    fn stream(&mut self, side: Side, is_on: bool) -> Result<()>;
    /// Begins a drain.
    fn command(&mut self, command: Command) -> Result<()>;
    /// `VIDIOC_SUBSCRIBE_EVENT`, for changes of the source.
    fn subscribe(&mut self) -> Result<()>;
    /// `VIDIOC_DQEVENT`: whether the source has changed since the last call.
    fn has_source_changed(&mut self) -> bool;
}
