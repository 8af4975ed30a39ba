//! AAC and AC-3.

use std::collections::VecDeque;

use bytes::Bytes;
use ffmpeg_next as av;
use ffmpeg_next::format::{Sample, sample};
use wfd_protocol::elementary::adts_header;
use wfd_protocol::format::{AudioCodec, AudioFormat};
use wfd_protocol::session::source::SoundShape;
use wfd_protocol::time::Timestamp;

use crate::{Codec, Coded, Error, Job, Result, Sound};

/// What both codecs take and give.
const SAMPLES: Sample = Sample::F32(sample::Type::Planar);
const FULL_SCALE: f32 = 32768.0;

pub(super) struct AudioEncoder {
    encoder: av::encoder::audio::Encoder,
    format: AudioFormat,
    samples_in: i64,
    /// Each waiting frame's first sample, and its PTS.
    stamps: VecDeque<(i64, Timestamp)>,
}

impl AudioEncoder {
    pub fn open(codec: av::Codec, format: AudioFormat) -> Result<Self, av::Error> {
        let mut encoder = av::codec::Context::new_with_codec(codec).encoder().audio()?;
        encoder.set_rate(format.rate as i32);
        encoder.set_time_base((1, format.rate as i32));
        encoder.set_format(SAMPLES);
        encoder.set_channel_layout(av::ChannelLayout::default(format.channels.into()));
        encoder.set_bit_rate(format.bitrate().bits_per_second() as usize);
        let encoder = encoder.open_with(super::options([("aac_coder", "fast")]))?;
        Ok(Self { encoder, format, samples_in: 0, stamps: VecDeque::new() })
    }
}

fn unencodable(error: av::Error) -> Error {
    Error::new(format!("the audio encoder failed: {error}"), "try --audio-codec lpcm")
}

impl Codec<Job<Sound>, Coded> for AudioEncoder {
    fn push(&mut self, job: Job<Sound>) -> Result<()> {
        let (length, channels) = (job.frame.length(), usize::from(self.format.channels));
        let mut frame = av::frame::Audio::new(SAMPLES, length, self.encoder.channel_layout());
        frame.set_rate(self.format.rate);
        frame.set_pts(Some(self.samples_in));
        for channel in 0..channels {
            let samples = job.frame.samples.iter().skip(channel).step_by(channels);
            frame
                .plane_mut(channel)
                .iter_mut()
                .zip(samples)
                .for_each(|(to, from)| *to = f32::from(*from) / FULL_SCALE);
        }
        self.encoder.send_frame(&frame).map_err(unencodable)?;
        self.stamps.push_back((self.samples_in, job.pts));
        self.samples_in += length as i64;
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Coded>> {
        let mut packet = av::Packet::empty();
        if !super::received(self.encoder.receive_packet(&mut packet)).map_err(unencodable)? {
            return Ok(None);
        }
        let Some((first_sample, pts)) = self.stamps.pop_front() else { return Ok(None) };
        // A packet begins before its input does, by the codec's priming.
        let priming = packet.pts().map_or(0, |start| first_sample.abs_diff(start));
        let pts = Timestamp::new(
            pts.ticks().wrapping_sub(Timestamp::after(self.format.duration_of(priming)).ticks()),
        );
        let frame = packet.data().unwrap_or_default();
        let data = match self.format.codec {
            AudioCodec::Aac => [&adts_header(self.format.channels, frame.len()), frame].concat(),
            _ => frame.to_vec(),
        };
        Ok(Some(Coded { data: data.into(), pts }))
    }
}

pub(super) struct AudioDecoder(av::decoder::Opened);

impl AudioDecoder {
    pub fn open(codec: av::Codec) -> Result<Self, av::Error> {
        av::codec::Context::new_with_codec(codec).decoder().open_as(codec).map(Self)
    }
}

fn undecodable(error: av::Error) -> Error {
    Error::new(
        format!("the sound cannot be decoded: {error}"),
        "choose another audio codec at the source",
    )
}

impl Codec<Bytes, Sound> for AudioDecoder {
    fn push(&mut self, frame: Bytes) -> Result<()> {
        if frame.is_empty() {
            return Ok(());
        }
        self.0.send_packet(&av::Packet::copy(&frame)).map_err(undecodable)
    }

    fn pull(&mut self) -> Result<Option<Sound>> {
        let mut frame = av::frame::Audio::empty();
        if !super::received(self.0.receive_frame(&mut frame)).map_err(undecodable)? {
            return Ok(None);
        }
        if frame.format() != SAMPLES || !(1..=8).contains(&frame.planes()) {
            return Err(undecodable(av::Error::InvalidData));
        }
        let planes: Vec<&[f32]> = (0..frame.planes()).map(|channel| frame.plane(channel)).collect();
        let samples = (0..frame.samples())
            .flat_map(|n| planes.iter().map(move |plane| (plane[n] * FULL_SCALE) as i16));
        let shape = SoundShape { rate: frame.rate(), channels: planes.len() as u8 };
        Ok(Some(Sound { shape, samples: samples.collect() }))
    }
}
