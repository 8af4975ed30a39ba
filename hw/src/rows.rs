//! The rows of a picture that have changed, so that only they are grabbed, converted and shown.

use std::ops::Range;

use wfd_protocol::format::Size;

use crate::picture::plane_sizes;
use crate::{Picture, Pixels, Plane, Result};

/// From the first row of either to the last of either.
pub(crate) fn span(a: Range<u32>, b: Range<u32>) -> Range<u32> {
    match (a.is_empty(), b.is_empty()) {
        (true, _) => b,
        (_, true) => a,
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

/// It looks inwards from both edges, and so costs next to nothing when all has changed.
fn unlike(a: &Plane, b: &Plane, size: Size, depth: usize) -> Range<u32> {
    let differs = |y: &u32| {
        let [a, b] = [a, b]
            .map(|plane| &plane.data[*y as usize * plane.stride..][..size.width as usize * depth]);
        a != b
    };
    let Some(first) = (0..size.height).find(differs) else { return 0..0 };
    first..(first..size.height).rfind(differs).unwrap_or(first) + 1
}

impl Picture {
    /// The rows in which this differs from `other`; `None` if the two cannot be compared.
    pub(crate) fn rows_unlike(&self, other: &Self) -> Option<Range<u32>> {
        match (self.pixels(), other.pixels()) {
            _ if (self.size(), self.shape()) != (other.size(), other.shape()) => None,
            (Pixels::Bgrx(a), Pixels::Bgrx(b)) => Some(unlike(a, b, self.size(), 4)),
            (Pixels::I420(a, own), Pixels::I420(b, colour)) if own == colour => {
                let [luma, blue, red] =
                    [0, 1, 2].map(|n| unlike(&a[n], &b[n], plane_sizes(self.size())[n], 1));
                let chroma = span(blue, red);
                Some(span(luma, chroma.start * 2..self.size().height.min(chroma.end * 2)))
            }
            _ => None,
        }
    }

    /// These rows, or up to one more at each end, as a picture, with the number of the first.
    /// `None` unless this picture goes into `frame` pixel for pixel.
    pub(crate) fn band(&self, rows: Range<u32>, frame: Size) -> Result<Option<(usize, Self)>> {
        if (self.size(), self.shape()) != (frame, frame)
            || !(frame.width | frame.height).is_multiple_of(2)
        {
            return Ok(None);
        }
        let (top, end) = (rows.start & !1, rows.end.next_multiple_of(2));
        let from = |plane: &Plane, row: u32| Plane {
            data: plane.data.slice(row as usize * plane.stride..),
            ..*plane
        };
        let pixels = match self.pixels() {
            Pixels::Bgrx(plane) => Pixels::Bgrx(from(plane, top)),
            Pixels::I420([y, u, v], colour) => {
                Pixels::I420([from(y, top), from(u, top / 2), from(v, top / 2)], *colour)
            }
        };
        Ok(Some((top as usize, Self::new(Size::new(frame.width, end - top), pixels)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Colour, Fitter, PlaneMut};

    #[test]
    fn drawing_the_changed_rows_gives_the_same_frame_as_drawing_all() {
        let (size, mut random) = (Size::new(32, 24), fastrand::Rng::with_seed(1));
        let draw = |picture: &Picture, data: &mut [u8]| {
            Fitter::default()
                .to_bgrx(picture, PlaneMut { data, stride: 128 }, picture.size())
                .unwrap()
        };
        let mut planes = plane_sizes(size).map(|size| vec![128; 40 * size.height as usize]);
        let (mut shown, mut whole, mut last) =
            (vec![0; 128 * 24], vec![0; 128 * 24], None::<Picture>);
        for _ in 0..300 {
            for _ in 0..random.u8(..3) {
                let plane = &mut planes[random.usize(..3)];
                let at = random.usize(..plane.len());
                plane[at] = random.u8(..);
            }
            let picture = Picture::new(
                size,
                Pixels::I420(
                    planes.clone().map(|data| Plane { data: data.into(), stride: 40 }),
                    Colour::default(),
                ),
            )
            .unwrap();
            let rows = last
                .replace(picture.clone())
                .map_or(0..24, |last| picture.rows_unlike(&last).unwrap());
            if !rows.is_empty() {
                let (top, band) = picture.band(rows, size).unwrap().unwrap();
                draw(&band, &mut shown[top * 128..]);
            }
            draw(&picture, &mut whole);
            assert!(shown == whole);
        }
    }
}
