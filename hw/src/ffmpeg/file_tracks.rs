//! A file's pictures and its sound, each decoded one frame ahead.

use std::time::Duration;

use ffmpeg_next as av;
use ffmpeg_next::format::{Sample, sample};
use ffmpeg_next::software::resampling;
use wfd_protocol::format::Size;
use wfd_protocol::session::source::{PictureShape, SoundShape};

use super::file_reader::Reader;
use super::frames::Importer;
use crate::picture::plane_sizes;
use crate::{Error, Picture, Pixels, Plane, Result, Sound};

/// The most pictures skipped at once, so that a machine too slow for the file still shows some.
const MAX_SKIPPED: usize = 8;
/// Sound that is further behind than this is skipped, as when a second sink joins.
const STALE: Duration = Duration::from_secs(1);

pub(super) trait Track {
    type Frame;

    /// When the next frame is due, or `None` at the end.
    fn next_time(&mut self) -> Option<Duration>;

    /// What is due at `position`, and its time.
    fn take(&mut self, position: Duration) -> Result<(Self::Frame, Duration)>;
}

fn overrun() -> Error {
    Error::new("the file was read past its end", "this is a bug, please report it")
}

pub(super) struct Film {
    reader: Reader,
    next: Option<(av::frame::Video, Duration)>,
    importer: Importer,
}

impl Film {
    pub fn new(reader: Reader) -> Self {
        Self { reader, next: None, importer: Importer::default() }
    }

    pub fn shape(mut self) -> Result<Option<PictureShape>> {
        let frame_rate = self.reader.frame_rate().map(|rate| rate.round().max(1.0) as u32);
        let first = self.next_time().map(|_| self.take(Duration::ZERO)).transpose()?;
        Ok(first.map(|(picture, _)| PictureShape { size: Some(picture.shape()), frame_rate }))
    }
}

impl Track for Film {
    type Frame = Picture;

    fn next_time(&mut self) -> Option<Duration> {
        if self.next.is_none() {
            let step = Duration::from_secs_f64(1.0 / self.reader.frame_rate().unwrap_or(25.0));
            let mut frame = av::frame::Video::empty();
            self.next = self.reader.next(&mut frame, step).map(|time| (frame, time));
        }
        self.next.as_ref().map(|(_, time)| *time)
    }

    fn take(&mut self, position: Duration) -> Result<(Picture, Duration)> {
        let mut due = self.next.take().ok_or_else(overrun)?;
        for _ in 0..MAX_SKIPPED {
            self.next_time();
            let Some(newer) = self.next.take_if(|(_, time)| *time <= position && *time > due.1)
            else {
                break;
            };
            due = newer;
        }
        let turns = self.reader.quarter_turns(&due.0);
        Ok((turned(self.importer.import(due.0)?, turns)?, due.1))
    }
}

fn turned(picture: Picture, quarters: u8) -> Result<Picture> {
    let (Pixels::I420(planes, colour), 1..) = (picture.pixels(), quarters) else {
        return Ok(picture);
    };
    let turn_size =
        |size: Size| if quarters == 2 { size } else { Size::new(size.height, size.width) };
    let sizes = plane_sizes(picture.size());
    let planes = [0, 1, 2].map(|n| {
        let (Plane { data, stride }, to) = (&planes[n], turn_size(sizes[n]));
        let (right, bottom) = (sizes[n].width as usize - 1, sizes[n].height as usize - 1);
        let row = |y: usize| {
            (0..to.width as usize).map(move |x| match quarters {
                1 => data[(bottom - x) * stride + y],
                2 => data[(bottom - y) * stride + right - x],
                _ => data[x * stride + right - y],
            })
        };
        Plane { data: (0..to.height as usize).flat_map(row).collect(), stride: to.width as usize }
    });
    Ok(Picture::new(turn_size(picture.size()), Pixels::I420(planes, *colour))?
        .shown_as(turn_size(picture.shape())))
}

pub(super) struct Soundtrack {
    reader: Reader,
    shape: SoundShape,
    next: Option<(av::frame::Audio, Duration)>,
    last_length: Duration,
    resampler: Option<resampling::Context>,
}

impl Soundtrack {
    pub fn new(reader: Reader, shape: SoundShape) -> Self {
        Self { reader, shape, next: None, last_length: Duration::ZERO, resampler: None }
    }

    pub fn own_shape(mut reader: Reader) -> Option<SoundShape> {
        let mut frame = av::frame::Audio::empty();
        reader.next(&mut frame, Duration::ZERO)?;
        Some(SoundShape { rate: frame.rate(), channels: frame.channels().min(8) as u8 })
    }

    fn resample(&mut self, mut frame: av::frame::Audio) -> Result<Vec<i16>, av::Error> {
        const PACKED: Sample = Sample::I16(sample::Type::Packed);
        if frame.channel_layout().is_empty() {
            frame.set_channel_layout(av::ChannelLayout::default(frame.channels().into()));
        }
        let own = resampling::context::Definition {
            format: frame.format(),
            channel_layout: frame.channel_layout(),
            rate: frame.rate(),
        };
        let layout = av::ChannelLayout::default(self.shape.channels.into());
        let resampler = match self.resampler.take().filter(|resampler| *resampler.input() == own) {
            Some(resampler) => resampler,
            None => resampling::Context::get(
                own.format,
                own.channel_layout,
                own.rate,
                PACKED,
                layout,
                self.shape.rate,
            )?,
        };
        let room = frame.samples() * self.shape.rate as usize / own.rate.max(1) as usize + 256;
        let mut output = av::frame::Audio::new(PACKED, room, layout);
        self.resampler.insert(resampler).run(&frame, &mut output)?;
        let samples = output.data(0).as_chunks().0.iter().map(|pair| i16::from_ne_bytes(*pair));
        Ok(samples.take(output.samples() * usize::from(self.shape.channels)).collect())
    }
}

impl Track for Soundtrack {
    type Frame = Sound;

    fn next_time(&mut self) -> Option<Duration> {
        if self.next.is_none() {
            let mut frame = av::frame::Audio::empty();
            let time = self.reader.next(&mut frame, self.last_length)?;
            self.last_length = Duration::from_secs(frame.samples() as u64) / frame.rate().max(1);
            self.next = Some((frame, time));
        }
        self.next.as_ref().map(|(_, time)| *time)
    }

    fn take(&mut self, position: Duration) -> Result<(Sound, Duration)> {
        let (mut frame, mut time) = self.next.take().ok_or_else(overrun)?;
        while time + STALE < position
            && let Some(newer) = self.next_time().and_then(|_| self.next.take())
        {
            (frame, time) = newer;
        }
        let unconvertible = |error| {
            Error::new(format!("cannot convert the file's sound: {error}"), "use --audio none")
        };
        Ok((
            Sound { shape: self.shape, samples: self.resample(frame).map_err(unconvertible)? },
            time,
        ))
    }
}
