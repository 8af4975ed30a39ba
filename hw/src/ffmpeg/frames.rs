//! FFmpeg's video frames as pictures.

use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next as av;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::software::scaling;
use wfd_protocol::format::Size;

use crate::{Colour, Error, Picture, Pixels, Plane, PlaneMut, Result};

struct SharedPlane(Arc<av::frame::Video>, usize);

impl AsRef<[u8]> for SharedPlane {
    fn as_ref(&self) -> &[u8] {
        self.0.data(self.1)
    }
}

/// The `N` planes of a frame, all at once, which the safe interface cannot lend.
#[allow(unsafe_code)]
pub(super) fn planes_mut<const N: usize>(frame: &mut av::frame::Video) -> [PlaneMut<'_>; N] {
    std::array::from_fn(|index| {
        let (stride, plane) = (frame.stride(index), frame.data_mut(index));
        // SAFETY: a frame's planes do not overlap, and each is borrowed for as long as the frame.
        let data = unsafe { std::slice::from_raw_parts_mut(plane.as_mut_ptr(), plane.len()) };
        PlaneMut { data, stride }
    })
}

/// Where a stream does not say, high definition is BT.709 and the rest BT.601.
fn colour_of(frame: &av::frame::Video) -> Colour {
    let bt601 = match frame.color_space() {
        av::color::Space::BT470BG | av::color::Space::SMPTE170M => true,
        av::color::Space::Unspecified => frame.height() <= 576 && frame.width() < 1280,
        _ => false,
    };
    Colour {
        bt601,
        full_range: frame.format() == Pixel::YUVJ420P
            || frame.color_range() == av::color::Range::JPEG,
    }
}

/// Makes pictures of frames: without a copy where they are 8-bit 4:2:0, and through swscale if not.
#[derive(Default)]
pub(super) struct Importer(Option<scaling::Context>);

impl Importer {
    pub fn import(&mut self, mut frame: av::frame::Video) -> Result<Picture> {
        let (size, aspect, mut colour) =
            (Size::new(frame.width(), frame.height()), frame.aspect_ratio(), colour_of(&frame));
        if !matches!(frame.format(), Pixel::YUV420P | Pixel::YUVJ420P) {
            // swscale makes BT.601 of RGB, and limited range of any format that is full by name.
            let name = frame.format().descriptor().map_or("", |descriptor| descriptor.name());
            colour.bt601 |=
                !name.starts_with("yuv") && !name.starts_with("nv") && !name.starts_with("p0");
            colour.full_range &= name.starts_with("yuv") && !name.starts_with("yuvj");
            let unknown = |error| {
                Error::new(
                    format!("cannot convert {name} pictures: {error}"),
                    "use 8-bit 4:2:0 video",
                )
            };
            frame = self.convert(&frame).map_err(unknown)?;
        }
        let frame = Arc::new(frame);
        let planes = [0, 1, 2].map(|index| Plane {
            data: Bytes::from_owner(SharedPlane(frame.clone(), index)),
            stride: frame.stride(index),
        });
        let stretch =
            Some(f64::from(aspect)).filter(|stretch| (0.25..=4.0).contains(stretch)).unwrap_or(1.0);
        let shape = Size::new((f64::from(size.width) * stretch).round() as u32, size.height);
        Ok(Picture::new(size, Pixels::I420(planes, colour))?.shown_as(shape))
    }

    fn convert(&mut self, frame: &av::frame::Video) -> Result<av::frame::Video, av::Error> {
        let (format, width, height) = (frame.format(), frame.width(), frame.height());
        let fits = |scaler: &scaling::Context| {
            *scaler.input() == scaling::context::Definition { format, width, height }
        };
        let scaler = match self.0.take().filter(fits) {
            Some(scaler) => scaler,
            None => scaling::Context::get(
                format,
                width,
                height,
                Pixel::YUV420P,
                width,
                height,
                scaling::Flags::BILINEAR,
            )?,
        };
        let mut converted = av::frame::Video::empty();
        self.0.insert(scaler).run(frame, &mut converted)?;
        Ok(converted)
    }
}
