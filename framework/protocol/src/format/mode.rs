//! Picture sizes and display modes.

use std::fmt;
use std::time::Duration;

/// A width and a height in pixels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size {
    /// Pixels across.
    pub width: u32,
    /// Pixels down.
    pub height: u32,
}

impl Size {
    /// A size.
    pub const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }

    /// The number of pixels.
    pub fn area(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    /// The number of 16 by 16 blocks that cover it.
    #[doc(hidden)]
    pub fn macroblocks(self) -> u64 {
        Self::new(self.width.div_ceil(16), self.height.div_ceil(16)).area()
    }

    /// The factor by which this size just fits in `frame`, keeping its shape.
    #[doc(hidden)]
    pub fn scale_to_fit(self, frame: Self) -> f64 {
        let ratio = |frame: u32, own: u32| f64::from(frame) / f64::from(own.max(1));
        ratio(frame.width, self.width).min(ratio(frame.height, self.height))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

/// A picture size and a rate. It prints as `1280x720p60`, and parses from that, `720p60`,
/// `1280x720@60` and the like.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mode {
    size: Size,
    rate: u32,
    interlaced: bool,
}

impl Mode {
    /// The mode that every sink with video must take.
    pub const MANDATORY: Self = Self::progressive(640, 480, 60);

    /// A progressive mode of `rate` frames a second, at least one.
    pub const fn progressive(width: u32, height: u32, rate: u32) -> Self {
        Self {
            size: Size::new(width, height),
            rate: if rate == 0 { 1 } else { rate },
            interlaced: false,
        }
    }

    /// An interlaced mode of `rate` fields a second.
    pub const fn interlaced(width: u32, height: u32, rate: u32) -> Self {
        Self { interlaced: true, ..Self::progressive(width, height, rate) }
    }

    /// The size of a whole picture.
    pub fn size(self) -> Size {
        self.size
    }

    /// The same rate at another size.
    #[doc(hidden)]
    pub fn resized(self, size: Size) -> Self {
        Self { size, ..self }
    }

    /// Whether the mode's rate counts fields.
    pub fn is_interlaced(self) -> bool {
        self.interlaced
    }

    /// Whole pictures a second.
    pub fn frame_rate(self) -> u32 {
        if self.interlaced { self.rate.div_ceil(2) } else { self.rate }
    }

    /// The time from one whole picture to the next.
    pub fn frame_interval(self) -> Duration {
        Duration::from_nanos(1_000_000_000_u64.div_ceil(self.frame_rate().into()))
    }

    /// Pixels a second.
    pub fn pixel_rate(self) -> u64 {
        self.size.area().saturating_mul(self.frame_rate().into())
    }

    /// Whether this has no more pixels a picture, and no more a second, than `limit`.
    pub fn is_within(self, limit: Self) -> bool {
        self.size.area() <= limit.size.area() && self.pixel_rate() <= limit.pixel_rate()
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.size, if self.interlaced { 'i' } else { 'p' }, self.rate)
    }
}
