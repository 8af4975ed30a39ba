//! Finding out how fast an encoder is.

use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::format::{Bitrate, Mode, Profile, VideoCodec, VideoFormat};
use wfd_protocol::session::source::EncoderSpeed;
use wfd_protocol::time::Timestamp;

use crate::{Encoders, Error, Job, Picture, Pixels, Plane, Result, VideoEncoding};

const MODE: Mode = Mode::progressive(1280, 720, 60);
const FRAMES: usize = 6;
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

/// Encodes a few frames of a scrolling page. The fastest counts, since other programs can only
/// have slowed one down.
pub fn measure_encoder(encoders: &dyn Encoders, codec: VideoCodec) -> Result<EncoderSpeed> {
    let profile =
        if codec == VideoCodec::H265 { Profile::H265Main } else { Profile::ConstrainedBaseline };
    let format = VideoFormat::new(MODE, profile);
    let mut encoder = encoders.video(VideoEncoding::new(
        format,
        Bitrate::new(8_000_000),
        Duration::from_secs(10),
    ))?;
    let stride = MODE.size().width as usize * 4;
    let page = page(stride);
    let mut fastest = None::<Duration>;
    for frame in 0..FRAMES {
        let plane = Plane { data: page.slice(frame * SCROLL * stride..), stride };
        let picture = Picture::new(MODE.size(), Pixels::Bgrx(plane))?;
        let (began, spent) = (Instant::now(), processor_time());
        encoder.push(Job::new(picture, Timestamp::new(frame as u64 * 1500), frame == 0))?;
        if encoder.pull()?.is_some() {
            // On a machine that is busy for the moment, the processor's time is the truer figure.
            let worked = processor_time()
                .zip(spent)
                .map(|(now, before)| now - before)
                .filter(|time| !time.is_zero());
            fastest = fastest.into_iter().chain([began.elapsed()]).chain(worked).min();
        }
    }
    let silent =
        || Error::new(format!("the {codec} encoder gave nothing back"), "use another encoder");
    let pixel_rate = MODE.size().area() as f64 * SHARE / fastest.ok_or_else(silent)?.as_secs_f64();
    tracing::debug!("{codec} encodes {:.0} million pixels a second", pixel_rate / 1e6);
    Ok(EncoderSpeed {
        codec,
        pixel_rate: pixel_rate as u64,
        parallel_slices: encoders.parallel_slices(codec),
    })
}
