//! Finding out how fast an encoder is.

use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::format::{Bitrate, Mode, Profile, VideoCodec, VideoFormat};
use wfd_protocol::session::source::EncoderSpeed;
use wfd_protocol::time::Timestamp;

use crate::{
    Codec, Coded, Encoders, Error, Job, Picture, Pixels, Plane, Result, Software, VideoEncoding,
};

const MODE: Mode = Mode::progressive(1280, 720, 60);
const FRAMES: usize = 6;
const FRAME_PATIENCE: Duration = Duration::from_millis(300);
const SCROLL: usize = 6;
/// The share of the time that encoding may take. The rest is for capture, and for busier pictures.
const SHARE: f64 = 0.7;

/// Something like a page of text, a little taller than the picture.
fn page(stride: usize) -> Bytes {
    let line = |y: usize| {
        let ink = move |x: usize| {
            y % 16 < 10 && ((x / 2 + y / 2 * 977).wrapping_mul(2_654_435_761) >> 13) & 3 == 0
        };
        (0..stride / 4).flat_map(move |x| [if ink(x) { 30 } else { 240 }; 4])
    };
    let lines: Vec<u8> = (0..48).flat_map(line).collect();
    lines.repeat((MODE.size().height as usize + FRAMES * SCROLL).div_ceil(48)).into()
}

fn processor_time() -> Option<Duration> {
    nix::time::ClockId::CLOCK_PROCESS_CPUTIME_ID.now().ok().map(Duration::from)
}

pub(crate) fn settings(codec: VideoCodec) -> VideoEncoding {
    let profile =
        if codec == VideoCodec::H265 { Profile::H265Main } else { Profile::ConstrainedBaseline };
    VideoEncoding::new(
        VideoFormat::new(MODE, profile),
        Bitrate::new(8_000_000),
        Duration::from_secs(10),
    )
}

/// The next output of a codec that may work by itself, if it comes within `patience`.
fn await_output<I, O>(codec: &mut dyn Codec<I, O>, patience: Duration) -> Result<Option<O>> {
    let limit = Instant::now() + patience;
    loop {
        match codec.pull()? {
            None if codec.deadline().is_some() && Instant::now() < limit => {
                std::thread::sleep(Duration::from_micros(200))
            }
            output => return Ok(output),
        }
    }
}

fn silent() -> Error {
    Error::new("the codec gave nothing back in a trial", "use another")
}

/// Encodes a few frames of a scrolling page. Returns them, and the time of the fastest, since
/// other programs can only have slowed one down.
pub(crate) fn encode(
    encoder: &mut dyn Codec<Job<Picture>, Coded>,
) -> Result<(Vec<Coded>, Duration)> {
    let stride = MODE.size().width as usize * 4;
    let (page, mut units, mut times) = (page(stride), Vec::new(), Vec::new());
    for frame in 0..FRAMES {
        let plane = Plane { data: page.slice(frame * SCROLL * stride..), stride };
        let picture = Picture::new(MODE.size(), Pixels::Bgrx(plane))?;
        let (began, spent) = (Instant::now(), processor_time());
        encoder.push(Job::new(picture, Timestamp::new(frame as u64 * 1500), frame == 0))?;
        let is_software = encoder.deadline().is_none();
        if let Some(unit) = await_output(encoder, FRAME_PATIENCE)? {
            // On a machine that is busy for the moment, the processor's time is the truer figure.
            let worked = processor_time().zip(spent).map(|(now, before)| now - before);
            times.extend(
                worked
                    .filter(|time| is_software && !time.is_zero())
                    .into_iter()
                    .chain([began.elapsed()]),
            );
            units.push(unit);
        }
    }
    Ok((units, times.into_iter().min().ok_or_else(silent)?))
}

/// Decodes such frames, if this build can encode them.
pub(crate) fn decode(decoder: &mut dyn Codec<Bytes, Picture>, codec: VideoCodec) -> Result<()> {
    let Ok(mut encoder) = Encoders::video(&Software, settings(codec)) else { return Ok(()) };
    for unit in encode(&mut *encoder)?.0 {
        decoder.push(unit.data)?;
        if await_output(decoder, FRAME_PATIENCE)?
            .is_some_and(|picture| picture.size() == MODE.size())
        {
            return Ok(());
        }
    }
    Err(silent())
}

/// Finds the pixels a second that an encoder keeps up with, by a short trial.
pub fn measure_encoder(encoders: &dyn Encoders, codec: VideoCodec) -> Result<EncoderSpeed> {
    let (_, time) = encode(&mut *encoders.video(settings(codec))?)?;
    // A device works on one picture while the next is converted, and leaves the processor free.
    let share = if encoders.is_accelerated(codec) { 1.5 } else { SHARE };
    let pixel_rate = MODE.size().area() as f64 * share / time.as_secs_f64();
    tracing::debug!("{codec} encodes {:.0} million pixels a second", pixel_rate / 1e6);
    Ok(EncoderSpeed {
        codec,
        pixel_rate: pixel_rate as u64,
        parallel_slices: encoders.parallel_slices(codec),
    })
}
