//! x264, x265 and VA-API, set up to give each picture back at once.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ffmpeg_next as av;
use wfd_protocol::elementary::nal_offsets;
use wfd_protocol::format::{Bitrate, Profile, VideoCodec, VideoFormat};
use wfd_protocol::time::Timestamp;

use super::frames::planes_mut;
use crate::{Codec, Coded, Error, Fitter, Job, Picture, Result, VideoEncoding};

/// The rate buffer holds a tenth of a second, which so bounds the time that a key frame takes.
const BUFFERS_PER_SECOND: u32 = 10;

/// Only x264 changes its bitrate in mid-stream. The others are opened anew, which costs a key
/// frame, and so is done no more often than this, and only for a change by a fifth.
const REOPENING_SPACING: Duration = Duration::from_millis(500);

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
    format!("aud=1:level={}:threads={}:qpmin=10{tools}", format.level, format.slices)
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
        Profile::Main | Profile::H265Main => ("main", "cabac"),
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
    let VideoEncoding { format, bitrate, key_frame_period } = settings;
    let (size, rate) = (format.mode.size(), format.mode.frame_rate());
    let mut encoder = av::codec::Context::new_with_codec(codec).encoder().video()?;
    encoder.set_width(size.width);
    encoder.set_height(size.height);
    encoder.set_format(av::format::Pixel::YUV420P);
    encoder.set_time_base((1, rate as i32));
    encoder.set_frame_rate(Some((rate as i32, 1)));
    encoder.set_aspect_ratio((1, 1));
    encoder.set_gop((key_frame_period.as_secs_f64() * f64::from(rate)) as u32);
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
            VideoCodec::H265 => ("x265-params", x265_parameters(format)),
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
            count: 0,
            stamps: VecDeque::new(),
        })
    }

    #[allow(unsafe_code)]
    fn set_bitrate(&mut self, bitrate: Bitrate) -> Result<(), av::Error> {
        let (new, old) = (bitrate.bits_per_second(), self.settings.bitrate.bits_per_second());
        if self.gpu.is_none() && self.settings.format.codec() == VideoCodec::H264 {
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
        let size = self.settings.format.mode.size();
        match (self.serial.replace(job.frame.serial()) == self.serial, &self.gpu) {
            (true, _) => {}
            (false, Some(_)) => {
                self.fitter.to_nv12(&job.frame, planes_mut(&mut self.frame), size)?
            }
            (false, None) => self.fitter.to_i420(&job.frame, planes_mut(&mut self.frame), size)?,
        }
        drop(job.frame);
        self.frame.set_kind(if job.key { av::picture::Type::I } else { av::picture::Type::None });
        self.frame.set_pts(Some(self.count));
        self.count += 1;
        let surface =
            self.gpu.as_ref().map(|gpu| gpu.upload(&self.frame)).transpose().map_err(failed)?;
        self.encoder.send_frame(surface.as_ref().unwrap_or(&self.frame)).map_err(failed)?;
        self.stamps.push_back(job.pts);
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Coded>> {
        let mut packet = av::Packet::empty();
        if !super::received(self.encoder.receive_packet(&mut packet)).map_err(failed)? {
            return Ok(None);
        }
        let mut data = packet.data().unwrap_or_default().to_vec();
        if packet.is_key() {
            self.mark_constraints(&mut data);
        }
        Ok(self.stamps.pop_front().map(|pts| Coded { data: data.into(), pts }))
    }
}
