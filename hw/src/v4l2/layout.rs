//! Raw pictures in a driver's own layout.

use bytes::Bytes;
use memmap2::MmapMut;
use wfd_protocol::format::Size;

use super::queue::Queue;
use super::{Buffer, Format, FourCc};
use crate::picture::{DmaBuf, plane_sizes};
use crate::{Error, Fitter, Picture, Pixels, Plane, PlaneMut, Result};

/// Those with a buffer for each plane come first, since nothing about them has to be inferred.
pub(super) const PLANAR: [FourCc; 4] = [*b"YM12", *b"NM12", *b"YU12", *b"NV12"];
/// What cameras give.
pub(super) const PACKED: [FourCc; 2] = [*b"YUYV", *b"UYVY"];

pub(super) fn name(fourcc: FourCc) -> String {
    fourcc.escape_ascii().to_string()
}

pub(super) fn choose(offered: &[FourCc], usable: &[FourCc]) -> Result<FourCc> {
    usable.iter().copied().find(|fourcc| offered.contains(fourcc)).ok_or_else(|| {
        let offered: Vec<_> = offered.iter().copied().map(name).collect();
        Error::new(
            format!("it has no plain YUV format, only: {}", offered.join(" ")),
            "use another device",
        )
    })
}

fn misfit() -> Error {
    Error::new(
        "the driver's buffer does not hold its format",
        "use software, and report the driver",
    )
}

/// Each colour plane's buffer, offset and stride. In one buffer, each follows the padded rows of
/// the last.
fn places(format: &Format) -> Result<Vec<(usize, usize, usize)>> {
    let stride = format.planes.first().ok_or_else(misfit)?.stride as usize;
    let luma = stride * format.height as usize;
    Ok(match &format.fourcc {
        b"YU12" => vec![(0, 0, stride), (0, luma, stride / 2), (0, luma + luma / 4, stride / 2)],
        b"NV12" => vec![(0, 0, stride), (0, luma, stride)],
        _ => format
            .planes
            .iter()
            .enumerate()
            .map(|(at, plane)| (at, 0, plane.stride as usize))
            .collect(),
    })
}

pub(super) fn write(
    fitter: &mut Fitter,
    picture: &Picture,
    size: Size,
    format: &Format,
    memory: &mut [MmapMut],
) -> Result<()> {
    let (places, mut planes) = (places(format)?, Vec::new());
    for (at, buffer) in memory.iter_mut().enumerate() {
        let mut rest = &mut buffer[..];
        for (_, offset, stride) in places.iter().rev().filter(|place| place.0 == at) {
            let (before, data) = rest.split_at_mut_checked(*offset).ok_or_else(misfit)?;
            planes.push((at, *offset, PlaneMut { data, stride: *stride }));
            rest = before;
        }
    }
    planes.sort_by_key(|(at, offset, _)| (*at, *offset));
    match <[PlaneMut<'_>; 3]>::try_from(
        planes.into_iter().map(|(.., plane)| plane).collect::<Vec<_>>(),
    ) {
        Ok(planes) => fitter.to_i420(picture, planes, size),
        Err(planes) => fitter.to_nv12(picture, planes.try_into().map_err(|_| misfit())?, size),
    }
}

/// A plane of every `step`th byte from `first` on, of every `row_step`th row.
fn pick(from: &Plane, size: Size, first: usize, step: usize, row_step: usize) -> Plane {
    let mut data = Vec::with_capacity(size.area() as usize);
    for row in from.data.chunks(from.stride.max(1)).step_by(row_step).take(size.height as usize) {
        data.extend(row.iter().skip(first).step_by(step).take(size.width as usize));
    }
    Plane { data: Bytes::from(data), stride: size.width as usize }
}

/// The visible part of a dequeued buffer, if it has a picture. Planar luma is not copied.
pub(super) fn read(queue: &Queue, buffer: &Buffer, size: Size) -> Result<Option<Picture>> {
    let (format, memory, chroma) = (&queue.format, queue.lend(buffer), plane_sizes(size)[1]);
    if memory.is_empty() {
        return Ok(None);
    }
    let plane = |(at, offset, stride): (usize, usize, usize)| {
        memory
            .get(at)
            .filter(|data| offset <= data.len())
            .map(|data| Plane { data: data.slice(offset..), stride })
    };
    let planes: Vec<Plane> =
        places(format)?.into_iter().map(plane).collect::<Option<_>>().ok_or_else(misfit)?;
    let planes = match &planes[..] {
        [y, u, v] => [y.clone(), u.clone(), v.clone()],
        [y, both] => [y.clone(), pick(both, chroma, 0, 2, 1), pick(both, chroma, 1, 2, 1)],
        [all] => {
            let [y, u, v] = if &format.fourcc == b"YUYV" { [0, 1, 3] } else { [1, 0, 2] };
            let planes =
                [pick(all, size, y, 2, 1), pick(all, chroma, u, 4, 2), pick(all, chroma, v, 4, 2)];
            return Picture::new(size, Pixels::I420(planes, format.colour)).map(Some);
        }
        _ => return Err(misfit()),
    };
    let planes_of = |descriptors: &[_]| DmaBuf {
        fourcc: format.fourcc,
        rows: format.height,
        planes: descriptors
            .iter()
            .cloned()
            .zip(format.planes.iter().map(|plane| plane.stride))
            .collect(),
    };
    let picture = Picture::new(size, Pixels::I420(planes, format.colour))?;
    Ok(Some(match queue.exported(buffer) {
        [] => picture,
        descriptors => picture.also_in(planes_of(descriptors)),
    }))
}
