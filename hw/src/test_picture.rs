//! A moving picture that needs no screen.

use std::time::Instant;

use bytes::{Bytes, BytesMut};
use wfd_protocol::format::{Mode, Size};
use wfd_protocol::session::source::PictureShape;

use crate::{Capture, Captured, Picture, Pixels, Plane, Readiness, Result, VideoSource};

/// As `0xRRGGBB`.
const BARS: [u32; 8] =
    [0xff0000, 0x00ff00, 0x0000ff, 0x808080, 0xffff00, 0x00ffff, 0xff00ff, 0xffffff];
const BACKGROUND: u32 = 0x202020;
/// Each is three dots wide and five high, an octal digit to a row.
const DIGITS: [u16; 10] =
    [0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717];
const POOL: usize = 4;

/// Eight colour bars (red, green, blue and grey first), a moving block and a frame counter, drawn
/// at the size and rate of the session's mode.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct TestPicture;

impl VideoSource for TestPicture {
    fn shape(&self) -> Result<PictureShape> {
        Ok(PictureShape::default())
    }

    fn open(&self, mode: Mode) -> Result<Box<dyn Capture<Picture>>> {
        Ok(Box::new(Painter { mode, count: 0, due: None, pool: Vec::new() }))
    }
}

struct Canvas {
    pixels: BytesMut,
    size: Size,
}

impl Canvas {
    fn with_bars(size: Size) -> Self {
        let mut canvas = Self { pixels: BytesMut::zeroed(size.area() as usize * 4), size };
        for (n, colour) in (0..).zip(BARS) {
            canvas.fill(
                size.width * n / 8,
                0,
                Size::new(size.width.div_ceil(8), size.height / 2),
                colour,
            );
        }
        canvas
    }

    fn fill(&mut self, left: u32, top: u32, size: Size, colour: u32) {
        let rows = self.pixels.as_chunks_mut().0.chunks_mut(self.size.width as usize);
        let columns = [left, left + size.width].map(|x| x.min(self.size.width) as usize);
        for row in rows.skip(top as usize).take(size.height as usize) {
            row[columns[0]..columns[1]].fill(colour.to_le_bytes());
        }
    }

    fn write(&mut self, number: u32, left: u32, top: u32, dot: u32) {
        for (place, digit) in (0..).zip(format!("{:06}", number % 1_000_000).bytes()) {
            let dots = (0..15).filter(|n| DIGITS[usize::from(digit - b'0')] >> (14 - n) & 1 == 1);
            for n in dots {
                self.fill(
                    left + (place * 4 + n % 3) * dot,
                    top + n / 3 * dot,
                    Size::new(dot, dot),
                    0xffffff,
                );
            }
        }
    }
}

struct Painter {
    mode: Mode,
    count: u32,
    due: Option<Instant>,
    pool: Vec<Bytes>,
}

impl Capture<Picture> for Painter {
    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        Ok(self
            .due
            .filter(|due| *due > now)
            .map_or(Readiness::Ready, |due| Readiness::Later(Some(due))))
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Picture>> {
        let (size, interval) = (self.mode.size(), self.mode.frame_interval());
        let at = self.due.filter(|due| *due + interval > now).unwrap_or(now);
        self.due = Some(at + interval);

        let free =
            self.pool.iter().position(Bytes::is_unique).map(|at| self.pool.remove(at).into());
        let mut canvas =
            free.map_or_else(|| Canvas::with_bars(size), |pixels| Canvas { pixels, size });
        canvas.fill(0, size.height / 2, size, BACKGROUND);
        let (dot, period) = (size.height / 30, 2 * self.mode.frame_rate());
        canvas.write(self.count, (size.width / 2).saturating_sub(dot * 23 / 2), dot * 17, dot);
        let left = self.count % period * size.width.saturating_sub(dot * 4) / period;
        canvas.fill(left, dot * 24, Size::new(dot * 4, dot * 4), 0xff8000);
        self.count = self.count.wrapping_add(1);

        let data = canvas.pixels.freeze();
        self.pool.truncate(POOL - 1);
        self.pool.push(data.clone());
        let frame =
            Picture::new(size, Pixels::Bgrx(Plane { data, stride: size.width as usize * 4 }))?;
        Ok(Captured { frame, at })
    }
}
