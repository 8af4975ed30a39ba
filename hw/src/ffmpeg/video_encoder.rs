//! x264, x265 and VA-API, set up to give each picture back at once.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ffmpeg_next as av;
use wfd_protocol::elementary::nal_offsets;
use wfd_protocol::format::{Bitrate, Profile, VideoCodec, VideoFormat};
use wfd_protocol::repeats::Repeater;
use wfd_protocol::time::Timestamp;

use super::frames::planes_mut;
use crate::{Codec, Coded, Error, Fitter, Job, Picture, Result, VideoEncoding};

/// The rate buffer holds a tenth of a second, which so bounds the time that a key frame takes.
const BUFFERS_PER_SECOND: u32 = 10;

/// Only x264 changes its bitrate in mid-stream. The others are opened anew, which costs a key
/// frame, and so is done no more often than this, and only for a change by a fifth.
const REOPENING_SPACING: Duration = Duration::from_millis(500);

/// x264's finest quantiser, which is as good as lossless. Finer ones would only cost time and bits.
const FINEST: u32 = 10;
/// A still picture is encoded again, and so sharpened, until its quantiser is within two of that,
/// or for so many seconds.
const SHARPENING_LIMIT: u32 = 10;

/// The way to a GPU's memory.
pub(super) trait Upload {
    fn attach(&self, context: &mut av::codec::Context);
    fn upload(&self, frame: &av::frame::Video) -> Result<av::frame::Video, av::Error>;
}

pub(super) struct VideoEncoder {
    encoder: av::encoder::video::Encoder,
    codec: av::Codec,
    settings: VideoEncoding,
    gpu: Option<Box<dyn Upload>>,
    opened: Instant,
    fitter: Fitter,
    /// Both libraries copy their input, so one frame serves throughout.
    frame: av::frame::Video,
    /// The picture that is in `frame`, which need not be converted again when it is repeated.
    serial: Option<u64>,
    /// How many more times it is worth encoding.
    sharpenings: u32,
    repeater: Option<Repeater>,
    /// A repeat that has not been pulled yet.
    repeat: Option<Coded>,
    since_key_frame: u32,
    count: i64,
    stamps: VecDeque<Timestamp>,
}

fn x264_parameters(format: VideoFormat) -> String {
    // x264 names the least profile whose tools it uses, so each profile's own tool is turned on.
    let tools = match format.profile {
        Profile::ConstrainedHigh => ":8x8dct=1",
        Profile::ConstrainedHighCabac | Profile::High => ":8x8dct=1:cabac=1",
        Profile::Main => ":cabac=1",
        _ => "",
    };
    format!("aud=1:level={}:threads={}:qpmin={FINEST}{tools}", format.level, format.slices)
}

fn x265_parameters(format: VideoFormat) -> String {
    format!(
        "aud=1:repeat-headers=1:open-gop=0:info=0:log-level=none:high-tier=0:level-idc={}",
        format.level
    )
}

fn vaapi_options(format: VideoFormat) -> [(&'static str, String); 6] {
    let (profile, coder) = match format.profile {
        Profile::ConstrainedBaseline | Profile::Baseline => ("constrained_baseline", "cavlc"),
        Profile::ConstrainedHigh => ("high", "cavlc"),
        Profile::ConstrainedHighCabac | Profile::High => ("high", "cabac"),
        _ => ("main", "cabac"),
    };
    let level = format.level.tenths() * if format.codec() == VideoCodec::H264 { 1 } else { 3 };
    [
        ("profile", profile.into()),
        ("coder", coder.into()),
        ("level", level.to_string()),
        ("aud", "1".into()),
        ("async_depth", "1".into()),
        ("idr_interval", "0".into()),
    ]
}

fn open_library(
    codec: av::Codec,
    settings: VideoEncoding,
    gpu: Option<&dyn Upload>,
) -> Result<av::encoder::video::Encoder, av::Error> {
    let VideoEncoding { format, bitrate, .. } = settings;
    let (size, rate) = (format.mode.size(), format.mode.frame_rate());
    let mut encoder = av::codec::Context::new_with_codec(codec).encoder().video()?;
    encoder.set_width(size.width);
    encoder.set_height(size.height);
    encoder.set_format(av::format::Pixel::YUV420P);
    encoder.set_time_base((1, rate as i32));
    encoder.set_frame_rate(Some((rate as i32, 1)));
    encoder.set_aspect_ratio((1, 1));
    encoder.set_gop(key_frame_distance(settings));
    encoder.set_max_b_frames(0);
    encoder.set_bit_rate(bitrate.bits_per_second() as usize);
    encoder.set_max_bit_rate(bitrate.bits_per_second() as usize);
    encoder.set_colorspace(av::color::Space::BT709);
    encoder.set_color_primaries(av::color::Primaries::BT709);
    encoder.set_color_transfer_characteristic(av::color::TransferCharacteristic::BT709);
    encoder.set_color_range(av::color::Range::MPEG);
    let mut options = super::options([("bufsize", &buffer_size(bitrate).to_string())]);
    if let Some(gpu) = gpu {
        gpu.attach(&mut encoder);
        vaapi_options(format).iter().for_each(|(name, value)| options.set(name, value));
    } else {
        let (library, parameters) = match format.codec() {
            VideoCodec::H264 => ("x264-params", x264_parameters(format)),
            _ => ("x265-params", x265_parameters(format)),
        };
        let quick = [
            ("preset", "ultrafast"),
            ("tune", "zerolatency"),
            ("forced-idr", "1"),
            ("thread_type", "slice"),
            (library, &parameters),
        ];
        quick.into_iter().for_each(|(name, value)| options.set(name, value));
    }
    encoder.open_with(options)
}

fn key_frame_distance(settings: VideoEncoding) -> u32 {
    (settings.key_frame_period.as_secs_f64() * f64::from(settings.format.mode.frame_rate())) as u32
}

fn quantiser(packet: &av::Packet) -> Option<u32> {
    let stats =
        packet.side_data().find(|side| side.kind() == av::packet::side_data::Type::QualityStats)?;
    Some(u32::from_le_bytes(*stats.data().first_chunk()?) / av::ffi::FF_QP2LAMBDA as u32)
}

fn buffer_size(bitrate: Bitrate) -> u32 {
    bitrate.bits_per_second() / BUFFERS_PER_SECOND
}

impl VideoEncoder {
    pub fn open(
        codec: av::Codec,
        settings: VideoEncoding,
        gpu: Option<Box<dyn Upload>>,
    ) -> Result<Self, av::Error> {
        let (encoder, size) =
            (open_library(codec, settings, gpu.as_deref())?, settings.format.mode.size());
        let layout =
            if gpu.is_some() { av::format::Pixel::NV12 } else { av::format::Pixel::YUV420P };
        let (frame, fitter) =
            (av::frame::Video::new(layout, size.width, size.height), Fitter::default());
        Ok(Self {
            encoder,
            codec,
            settings,
            gpu,
            opened: Instant::now(),
            fitter,
            frame,
            serial: None,
            sharpenings: 0,
            repeater: None,
            repeat: None,
            since_key_frame: 0,
            count: 0,
            stamps: VecDeque::new(),
        })
    }

    fn is_x264(&self) -> bool {
        self.gpu.is_none() && self.settings.format.codec() == VideoCodec::H264
    }

    /// Brings `frame` up to date, with as few rows as will do.
    fn convert(&mut self, picture: &Picture) -> Result<()> {
        let (before, size) =
            (self.serial.replace(picture.serial()), self.settings.format.mode.size());
        let rows =
            picture.changes.clone().filter(|(base, _)| Some(*base) == before).map(|(_, rows)| rows);
        if before == self.serial || rows.as_ref().is_some_and(|rows| rows.is_empty()) {
            return Ok(());
        }
        self.sharpenings = SHARPENING_LIMIT * self.settings.format.mode.frame_rate();
        if self.gpu.is_some() {
            return self.fitter.to_nv12(picture, planes_mut(&mut self.frame), size);
        }
        let mut planes = planes_mut(&mut self.frame);
        let Some((top, band)) = rows.map_or(Ok(None), |rows| picture.band(rows, size))? else {
            return self.fitter.to_i420(picture, planes, size);
        };
        for (plane, top) in planes.iter_mut().zip([top, top / 2, top / 2]) {
            plane.data = &mut std::mem::take(&mut plane.data)[top * plane.stride..];
        }
        self.fitter.to_i420(&band, planes, band.size())
    }

    #[allow(unsafe_code)]
    fn set_bitrate(&mut self, bitrate: Bitrate) -> Result<(), av::Error> {
        let (new, old) = (bitrate.bits_per_second(), self.settings.bitrate.bits_per_second());
        if self.is_x264() {
            self.settings.bitrate = bitrate;
            self.encoder.set_bit_rate(new as usize);
            self.encoder.set_max_bit_rate(new as usize);
            // SAFETY: the context is alive, and the encoder reads this field before each frame.
            unsafe { (*self.encoder.as_mut_ptr()).rc_buffer_size = buffer_size(bitrate) as i32 };
        } else if new.abs_diff(old) > old / 5
            && self.opened.elapsed() >= REOPENING_SPACING * if new > old { 4 } else { 1 }
        {
            (self.settings.bitrate, self.opened) = (bitrate, Instant::now());
            self.encoder = open_library(self.codec, self.settings, self.gpu.as_deref())?;
            self.stamps.clear();
        }
        Ok(())
    }

    /// x264 cannot mark Constrained High, though with these settings it keeps to it.
    fn mark_constraints(&self, unit: &mut [u8]) {
        let [profile, constraints] = self.settings.format.profile.indication();
        let is_sps = |at: &usize| unit[*at] & 0x1f == 7 && unit.get(at + 1) == Some(&profile);
        let sps = nal_offsets(unit)
            .take(3)
            .find(is_sps)
            .filter(|_| self.settings.format.codec() == VideoCodec::H264);
        if let Some(flags) = sps.and_then(|at| unit.get_mut(at + 2)) {
            *flags |= constraints;
        }
    }
}

fn failed(error: av::Error) -> Error {
    Error::new(format!("the video encoder failed: {error}"), "try a smaller --max-mode")
}

impl Codec<Job<Picture>, Coded> for VideoEncoder {
    fn push(&mut self, job: Job<Picture>) -> Result<()> {
        job.bitrate
            .filter(|bitrate| *bitrate != self.settings.bitrate)
            .into_iter()
            .try_for_each(|bitrate| self.set_bitrate(bitrate))
            .map_err(failed)?;
        self.convert(&job.frame)?;
        drop(job.frame);
        // x264 does not count the repeats. A key frame would blur a still picture for a moment.
        self.since_key_frame += u32::from(!self.settings.sink_requests_key_frames);
        let is_key = job.key
            || self.repeater.is_some() && self.since_key_frame >= key_frame_distance(self.settings);
        if let Some(repeater) = self
            .repeater
            .as_mut()
            .filter(|_| self.sharpenings == 0 && !is_key && self.stamps.is_empty())
        {
            self.repeat = Some(Coded { data: repeater.repeat().into(), pts: job.pts });
            return Ok(());
        }
        self.frame.set_kind(if is_key { av::picture::Type::I } else { av::picture::Type::None });
        self.frame.set_pts(Some(self.count));
        self.count += 1;
        let surface =
            self.gpu.as_ref().map(|gpu| gpu.upload(&self.frame)).transpose().map_err(failed)?;
        self.encoder.send_frame(surface.as_ref().unwrap_or(&self.frame)).map_err(failed)?;
        self.stamps.push_back(job.pts);
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Coded>> {
        if self.repeat.is_some() {
            return Ok(self.repeat.take());
        }
        let mut packet = av::Packet::empty();
        if !super::received(self.encoder.receive_packet(&mut packet)).map_err(failed)? {
            return Ok(None);
        }
        let mut data = packet.data().unwrap_or_default().to_vec();
        if packet.is_key() {
            self.mark_constraints(&mut data);
            self.repeater = self.is_x264().then(|| Repeater::after(&data)).flatten();
            (self.since_key_frame, self.sharpenings) =
                (0, SHARPENING_LIMIT * self.settings.format.mode.frame_rate());
        } else if let Some(repeater) = &mut self.repeater {
            repeater.renumber(&mut data);
        }
        // That is the planned quantiser. x264 raises it within a picture that runs out of bits.
        let share =
            self.settings.bitrate.bits_per_second() / 8 / self.settings.format.mode.frame_rate();
        let is_sharp = data.len() < share as usize / 2
            && quantiser(&packet).is_some_and(|quantiser| quantiser <= FINEST + 2);
        self.sharpenings = if is_sharp { 0 } else { self.sharpenings.saturating_sub(1) };
        Ok(self.stamps.pop_front().map(|pts| Coded { data: data.into(), pts }))
    }
}
