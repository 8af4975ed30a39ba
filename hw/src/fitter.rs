//! Converting, scaling and letterboxing pictures.

use fast_image_resize::images::{
    TypedCroppedImage, TypedCroppedImageMut, TypedImage, TypedImageRef,
};
use fast_image_resize::pixels::U8;
use fast_image_resize::{FilterType, ResizeAlg, ResizeOptions, Resizer};
use wfd_protocol::format::Size;
use yuv::{
    BufferStoreMut, YuvConversionMode, YuvPlanarImage, YuvPlanarImageMut, YuvRange,
    YuvStandardMatrix,
};

use crate::picture::plane_sizes;
use crate::{Colour, Error, Picture, Pixels, Result};

/// Rows of bytes to write to, each a whole `stride` long.
#[derive(Debug)]
pub struct PlaneMut<'a> {
    /// The rows.
    pub data: &'a mut [u8],
    /// The bytes from the start of one row to the start of the next.
    pub stride: usize,
}

/// Rows to read, and their stride.
type Rows<'a> = (&'a [u8], usize);

/// Where a picture lies within a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Placement {
    pub left: u32,
    pub top: u32,
    pub size: Size,
}

/// An odd last row or column is left out, so that each chroma sample has its four pixels.
fn even(size: Size) -> Size {
    Size::new(size.width & !1, size.height & !1)
}

impl Placement {
    /// As large as fits, in the middle, on even coordinates. A picture that all but fills the frame
    /// is not scaled, which would blur it for nothing.
    pub fn of(shape: Size, frame: Size) -> Self {
        let scale = shape.scale_to_fit(frame);
        let scale = if (1.0..1.02).contains(&scale) { 1.0 } else { scale };
        let scaled =
            |own: u32, most: u32| ((f64::from(own) * scale).round() as u32).max(2).min(most);
        let size =
            even(Size::new(scaled(shape.width, frame.width), scaled(shape.height, frame.height)));
        Self {
            left: (frame.width - size.width) / 4 * 2,
            top: (frame.height - size.height) / 4 * 2,
            size,
        }
    }

    /// The size of the part of `picture` that is used, and its place. Both may be empty.
    fn cut(picture: &Picture, frame: Size) -> (Size, Self) {
        let size = even(picture.size());
        let at =
            if size.area() == 0 { Self::whole(size) } else { Self::of(picture.shape(), frame) };
        (size, if at.size.area() == 0 { Self::whole(Size::new(0, 0)) } else { at })
    }

    fn whole(size: Size) -> Self {
        Self { left: 0, top: 0, size }
    }

    fn planes(self) -> [Self; 3] {
        let chroma =
            Self { left: self.left / 2, top: self.top / 2, size: plane_sizes(self.size)[1] };
        [self, chroma, chroma]
    }

    /// The whole rows that this placement lies in.
    fn rows<'a>(self, plane: &'a mut PlaneMut<'_>) -> &'a mut [u8] {
        &mut plane.data[self.top as usize * plane.stride..]
            [..self.size.height as usize * plane.stride]
    }

    fn fill_around(self, plane: &mut PlaneMut<'_>, frame: Size, depth: usize, value: u8) {
        if self.size == frame {
            return;
        }
        let bytes = |pixels: u32| pixels as usize * depth;
        for (y, row) in (0..frame.height).zip(plane.data.chunks_mut(plane.stride)) {
            if (self.top..self.top + self.size.height).contains(&y) {
                row[..bytes(self.left)].fill(value);
                row[bytes(self.left + self.size.width)..bytes(frame.width)].fill(value);
            } else {
                row[..bytes(frame.width)].fill(value);
            }
        }
    }
}

fn unfit(error: impl std::fmt::Display) -> Error {
    Error::new(format!("a picture cannot be converted: {error}"), "check its size and strides")
}

fn check(plane: &PlaneMut<'_>, size: Size, depth: usize) -> Result<()> {
    let fits = size.area() > 0
        && plane.stride / depth >= size.width as usize
        && plane.data.len() / plane.stride >= size.height as usize;
    if fits { Ok(()) } else { Err(unfit(format!("the target does not hold {size}"))) }
}

/// The converters need whole rows, so `at` must begin at the left edge.
fn bgrx_to_i420(
    (data, stride): Rows<'_>,
    target: &mut [PlaneMut<'_>; 3],
    at: Placement,
) -> Result<()> {
    let ([y, u, v], [luma, chroma, _]) = (target, at.planes());
    let mut image = YuvPlanarImageMut {
        y_stride: y.stride as u32,
        u_stride: u.stride as u32,
        v_stride: v.stride as u32,
        y_plane: BufferStoreMut::Borrowed(luma.rows(y)),
        u_plane: BufferStoreMut::Borrowed(chroma.rows(u)),
        v_plane: BufferStoreMut::Borrowed(chroma.rows(v)),
        width: at.size.width,
        height: at.size.height,
    };
    let (range, matrix) = (YuvRange::Limited, YuvStandardMatrix::Bt709);
    yuv::bgra_to_yuv420(&mut image, data, stride as u32, range, matrix, YuvConversionMode::Balanced)
        .map_err(unfit)
}

fn i420_to_bgrx(
    [y, u, v]: [Rows<'_>; 3],
    colour: Colour,
    target: &mut PlaneMut<'_>,
    at: Placement,
) -> Result<()> {
    let image = YuvPlanarImage {
        y_plane: y.0,
        y_stride: y.1 as u32,
        u_plane: u.0,
        u_stride: u.1 as u32,
        v_plane: v.0,
        v_stride: v.1 as u32,
        width: at.size.width,
        height: at.size.height,
    };
    let range = if colour.full_range { YuvRange::Full } else { YuvRange::Limited };
    let matrix = if colour.bt601 { YuvStandardMatrix::Bt601 } else { YuvStandardMatrix::Bt709 };
    let stride = target.stride as u32;
    yuv::yuv420_to_bgra(&image, at.rows(target), stride, range, matrix).map_err(unfit)
}

fn convert_into<'a>(
    bgrx: &'a mut Vec<u8>,
    planes: [Rows<'_>; 3],
    colour: Colour,
    size: Size,
) -> Result<Rows<'a>> {
    let stride = size.width as usize * 4;
    bgrx.resize(stride * size.height as usize, 0);
    i420_to_bgrx(planes, colour, &mut PlaneMut { data: bgrx, stride }, Placement::whole(size))?;
    Ok((bgrx, stride))
}

fn copy((data, stride): Rows<'_>, target: &mut PlaneMut<'_>, at: Placement, depth: usize) {
    let (left, width, step) =
        (at.left as usize * depth, at.size.width as usize * depth, target.stride);
    let rows = at.rows(target).chunks_mut(step).zip(data.chunks(stride));
    rows.for_each(|(to, from)| to[left..][..width].copy_from_slice(&from[..width]));
}

fn scale_plane(
    resizer: &mut Resizer,
    rows: Rows<'_>,
    size: Size,
    target: &mut PlaneMut<'_>,
    at: Placement,
) -> Result<()> {
    if size == at.size {
        copy(rows, target, at, 1);
        return Ok(());
    }
    let from =
        TypedImageRef::<U8>::from_buffer(rows.1 as u32, size.height, rows.0).map_err(unfit)?;
    let from = TypedCroppedImage::new(from, 0, 0, size.width, size.height).map_err(unfit)?;
    let to =
        TypedImage::<U8>::from_buffer(target.stride as u32, at.top + at.size.height, target.data);
    let to = TypedCroppedImageMut::new(
        to.map_err(unfit)?,
        at.left,
        at.top,
        at.size.width,
        at.size.height,
    );
    let options = ResizeOptions::new().resize_alg(ResizeAlg::Convolution(FilterType::CatmullRom));
    resizer.resize_typed(&from, &mut to.map_err(unfit)?, &options).map_err(unfit)
}

fn scale(
    resizer: &mut Resizer,
    planes: [Rows<'_>; 3],
    size: Size,
    target: &mut [PlaneMut<'_>; 3],
    at: Placement,
) -> Result<()> {
    let (sizes, places) = (plane_sizes(size), at.planes());
    (0..3).try_for_each(|n| scale_plane(resizer, planes[n], sizes[n], &mut target[n], places[n]))
}

/// An I420 picture in between two steps.
#[derive(Default)]
struct Scratch([Vec<u8>; 3]);

impl Scratch {
    fn fill(
        &mut self,
        size: Size,
        write: impl FnOnce(&mut [PlaneMut<'_>; 3]) -> Result<()>,
    ) -> Result<[Rows<'_>; 3]> {
        let mut sizes = plane_sizes(size).into_iter();
        let mut planes = self.0.each_mut().map(|data| {
            let size = sizes.next().expect("there are three planes");
            data.resize(size.area() as usize, 0);
            PlaneMut { data, stride: size.width as usize }
        });
        write(&mut planes)?;
        Ok(planes.map(|plane| (&*plane.data, plane.stride)))
    }
}

/// Puts pictures into frames of another size or pixel format, between black bars where the shapes
/// differ. It keeps its working memory from one picture to the next.
#[derive(Default)]
pub struct Fitter {
    resizer: Resizer,
    converted: Scratch,
    scaled: Scratch,
    bgrx: Vec<u8>,
    chroma: [Vec<u8>; 2],
}

impl Fitter {
    /// Fills an I420 frame, in BT.709 and limited range.
    pub fn to_i420(
        &mut self,
        picture: &Picture,
        mut target: [PlaneMut<'_>; 3],
        frame: Size,
    ) -> Result<()> {
        let _stage = tracing::trace_span!(target: "wfd::stage", "convert").entered();
        let (size, at) = Placement::cut(picture, frame);
        for (n, black) in [16, 128, 128].into_iter().enumerate() {
            check(&target[n], plane_sizes(frame)[n], 1)?;
            at.planes()[n].fill_around(&mut target[n], plane_sizes(frame)[n], 1, black);
        }
        if at.size.area() == 0 {
            return Ok(());
        }
        let bgrx = match picture.pixels() {
            Pixels::Bgrx(plane) => (&plane.data[..], plane.stride),
            Pixels::I420(planes, colour) => {
                let planes = planes.each_ref().map(|plane| (&plane.data[..], plane.stride));
                if *colour == Colour::default() {
                    return scale(&mut self.resizer, planes, size, &mut target, at);
                }
                convert_into(&mut self.bgrx, planes, *colour, size)?
            }
        };
        if at.size == size && at.left == 0 {
            return bgrx_to_i420(bgrx, &mut target, at);
        }
        let planes =
            self.converted.fill(size, |to| bgrx_to_i420(bgrx, to, Placement::whole(size)))?;
        scale(&mut self.resizer, planes, size, &mut target, at)
    }

    /// Fills an NV12 frame, in BT.709 and limited range.
    pub fn to_nv12(
        &mut self,
        picture: &Picture,
        [luma, both]: [PlaneMut<'_>; 2],
        frame: Size,
    ) -> Result<()> {
        let (size, mut chroma) = (plane_sizes(frame)[1], std::mem::take(&mut self.chroma));
        check(&both, size, 2)?;
        let stride = size.width as usize;
        chroma.iter_mut().for_each(|plane| plane.resize(size.area() as usize, 0));
        let [u, v] = chroma.each_mut().map(|data| PlaneMut { data, stride });
        self.to_i420(picture, [luma, u, v], frame)?;
        for (row, (u, v)) in both
            .data
            .chunks_mut(both.stride)
            .zip(chroma[0].chunks(stride).zip(chroma[1].chunks(stride)))
        {
            row.as_chunks_mut()
                .0
                .iter_mut()
                .zip(u.iter().zip(v))
                .for_each(|(pair, (u, v))| *pair = [*u, *v]);
        }
        self.chroma = chroma;
        Ok(())
    }

    /// Fills a BGRX frame.
    pub fn to_bgrx(
        &mut self,
        picture: &Picture,
        mut target: PlaneMut<'_>,
        frame: Size,
    ) -> Result<()> {
        check(&target, frame, 4)?;
        let (size, at) = Placement::cut(picture, frame);
        at.fill_around(&mut target, frame, 4, 0);
        if at.size.area() == 0 {
            return Ok(());
        }
        let (mut planes, colour) = match picture.pixels() {
            Pixels::Bgrx(plane) if at.size == size => {
                copy((&plane.data, plane.stride), &mut target, at, 4);
                return Ok(());
            }
            Pixels::Bgrx(plane) => {
                let bgrx = (&plane.data[..], plane.stride);
                (
                    self.converted
                        .fill(size, |to| bgrx_to_i420(bgrx, to, Placement::whole(size)))?,
                    Colour::default(),
                )
            }
            Pixels::I420(planes, colour) => {
                (planes.each_ref().map(|plane| (&plane.data[..], plane.stride)), *colour)
            }
        };
        if at.size != size {
            let whole = Placement::whole(at.size);
            planes = self
                .scaled
                .fill(at.size, |to| scale(&mut self.resizer, planes, size, to, whole))?;
        }
        if at.left == 0 {
            return i420_to_bgrx(planes, colour, &mut target, at);
        }
        copy(convert_into(&mut self.bgrx, planes, colour, at.size)?, &mut target, at, 4);
        Ok(())
    }
}

#[cfg(test)]
#[path = "fitter_tests.rs"]
mod tests;
