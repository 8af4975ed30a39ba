//! x264 and x265, set up to give each picture back at once.

use std::collections::VecDeque;

use ffmpeg_next as av;
use wfd_protocol::elementary::nal_offsets;
use wfd_protocol::format::{Profile, VideoCodec, VideoFormat};
use wfd_protocol::time::Timestamp;

use super::frames::planes_mut;
use crate::{Codec, Coded, Error, Fitter, Job, Picture, Result, VideoEncoding};

/// The rate buffer holds a tenth of a second, which so bounds the time that a key frame takes.
const BUFFERS_PER_SECOND: u32 = 10;

pub(super) struct VideoEncoder {
    encoder: av::encoder::video::Encoder,
    format: VideoFormat,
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

impl VideoEncoder {
    pub fn open(codec: av::Codec, settings: VideoEncoding) -> Result<Self, av::Error> {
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
        let (library, parameters) = match format.codec() {
            VideoCodec::H264 => ("x264-params", x264_parameters(format)),
            VideoCodec::H265 => ("x265-params", x265_parameters(format)),
        };
        let encoder = encoder.open_with(super::options([
            ("preset", "ultrafast"),
            ("tune", "zerolatency"),
            ("forced-idr", "1"),
            ("thread_type", "slice"),
            ("bufsize", &(bitrate.bits_per_second() / BUFFERS_PER_SECOND).to_string()),
            (library, &parameters),
        ]))?;
        let frame = av::frame::Video::new(av::format::Pixel::YUV420P, size.width, size.height);
        Ok(Self {
            encoder,
            format,
            fitter: Fitter::default(),
            frame,
            serial: None,
            count: 0,
            stamps: VecDeque::new(),
        })
    }

    /// x264 cannot mark Constrained High, though with these settings it keeps to it.
    fn mark_constraints(&self, unit: &mut [u8]) {
        let [profile, constraints] = self.format.profile.indication();
        let is_sps = |at: &usize| unit[*at] & 0x1f == 7 && unit.get(at + 1) == Some(&profile);
        let sps = nal_offsets(unit)
            .take(3)
            .find(is_sps)
            .filter(|_| self.format.codec() == VideoCodec::H264);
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
        if self.serial.replace(job.frame.serial()) != self.serial {
            self.fitter.to_i420(
                &job.frame,
                planes_mut(&mut self.frame),
                self.format.mode.size(),
            )?;
        }
        drop(job.frame);
        self.frame.set_kind(if job.key { av::picture::Type::I } else { av::picture::Type::None });
        self.frame.set_pts(Some(self.count));
        self.count += 1;
        self.encoder.send_frame(&self.frame).map_err(failed)?;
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
