//! Raw pictures.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use wfd_protocol::format::Size;

use crate::{Error, Result};

/// The most pixels in a picture that a peer sends: those of H.264's level 5.2.
pub const MAX_PICTURE_AREA: u64 = 4096 * 2304;

/// Rows of bytes.
#[derive(Clone)]
pub struct Plane {
    /// The rows, each `stride` long.
    pub data: Bytes,
    /// The bytes from the start of one row to the start of the next.
    pub stride: usize,
}

impl std::fmt::Debug for Plane {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes in rows of {}", self.data.len(), self.stride)
    }
}

/// How YUV values stand for colours. The default, BT.709 in limited range, is what a source sends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Colour {
    /// Whether the matrix is that of BT.601.
    pub bt601: bool,
    /// Whether black is 0 and white 255.
    pub full_range: bool,
}

/// A picture's memory.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Pixels {
    /// Blue, green, red and an unused byte.
    Bgrx(Plane),
    /// Y, and then U and V at half the width and height.
    I420([Plane; 3], Colour),
}

/// A picture's memory as another device can read it.
#[derive(Debug)]
#[non_exhaustive]
pub struct DmaBuf {
    /// The V4L2 pixel format.
    pub fourcc: [u8; 4],
    /// The height with any padding.
    pub rows: u32,
    /// Each buffer, and its stride.
    pub planes: Vec<(Arc<OwnedFd>, u32)>,
}

/// One raw picture. A clone shares its memory.
#[derive(Debug, Clone)]
pub struct Picture {
    size: Size,
    shape: Size,
    pixels: Pixels,
    serial: u64,
    /// The serial of an earlier picture, and the only rows that differ from it.
    #[cfg_attr(not(feature = "ffmpeg"), allow(dead_code))]
    pub(crate) changes: Option<(u64, std::ops::Range<u32>)>,
    dmabuf: Option<Arc<DmaBuf>>,
}

/// The sizes of the three planes of I420.
pub(crate) fn plane_sizes(size: Size) -> [Size; 3] {
    let chroma = Size::new(size.width.div_ceil(2), size.height.div_ceil(2));
    [size, chroma, chroma]
}

impl Picture {
    /// A picture, if the planes are large enough for `size`.
    pub fn new(size: Size, pixels: Pixels) -> Result<Self> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let holds = |plane: &Plane, size: Size, depth: usize| {
            plane.stride / depth >= size.width as usize
                && plane.data.len() / plane.stride >= size.height as usize
        };
        let is_valid = size.area() > 0
            && match &pixels {
                Pixels::Bgrx(plane) => holds(plane, size, 4),
                Pixels::I420(planes, _) => {
                    planes.iter().zip(plane_sizes(size)).all(|(plane, size)| holds(plane, size, 1))
                }
            };
        if !is_valid {
            let cause = format!("{pixels:?} is no picture of {size}");
            return Err(Error::new(cause, "give each plane a whole stride for every row"));
        }
        Ok(Self {
            size,
            shape: size,
            pixels,
            changes: None,
            dmabuf: None,
            serial: SERIAL.fetch_add(1, Ordering::Relaxed),
        })
    }

    /// A picture of blue, green, red and an unused byte for each pixel, with no gap between rows.
    pub fn from_bgrx(size: Size, data: impl Into<Bytes>) -> Result<Self> {
        Self::new(size, Pixels::Bgrx(Plane { data: data.into(), stride: size.width as usize * 4 }))
    }

    /// Says that the pixels are not square: the picture is to be shown in the shape of `shape`.
    pub fn shown_as(mut self, shape: Size) -> Self {
        self.shape = if shape.area() > 0 { shape } else { self.size };
        self
    }

    #[cfg(feature = "v4l2")]
    pub(crate) fn also_in(self, memory: DmaBuf) -> Self {
        Self { dmabuf: Some(Arc::new(memory)), ..self }
    }

    /// The device's memory that the picture is in, if it is. It holds the picture while this lives.
    pub fn dmabuf(&self) -> Option<&DmaBuf> {
        self.dmabuf.as_deref()
    }

    /// The number of pixels across and down.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The size in square pixels.
    pub fn shape(&self) -> Size {
        self.shape
    }

    /// The memory.
    pub fn pixels(&self) -> &Pixels {
        &self.pixels
    }

    /// A number that only this picture's clones share, by which a repeat is recognised.
    pub fn serial(&self) -> u64 {
        self.serial
    }
}
