//! Finds out what there is to cast and how fast it can be encoded. Both can block, so this has a
//! looper to itself.

use std::sync::Arc;

use wfd_hw::{AudioSource, PictureShape, TestTone};
use wfd_looper::{Context, Handler, Handles, Reply};
use wfd_protocol::format::{AudioCodec, Profile, VideoCodec};
use wfd_protocol::session::source::{Abilities, EncoderSpeed, SoundShape};

use crate::builder::Settings;

pub(crate) struct Probe {
    pub sink_has_h264: bool,
    pub reply: Reply<wfd_hw::Result<Findings>>,
}

pub(crate) struct Findings {
    pub abilities: Abilities,
    /// The sound, or silence in its place.
    pub audio: Option<Arc<dyn AudioSource>>,
    pub notice: Option<String>,
}

pub(crate) struct Prober {
    settings: Arc<Settings>,
    speeds: Vec<EncoderSpeed>,
}

impl Prober {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, speeds: Vec::new() }
    }

    /// H.264 holds every mode and costs a fraction, so H.265 is tried only in hardware or
    /// where it has to be.
    fn measure(&mut self, sink_has_h264: bool) -> wfd_hw::Result<()> {
        let Settings { preferences, encoders, .. } = &*self.settings;
        if let Some(video) = &self.settings.encoded_video {
            self.speeds = vec![EncoderSpeed {
                codec: video.profile.codec(),
                pixel_rate: u64::MAX,
                parallel_slices: 1,
            }];
            return Ok(());
        }
        let has_h264 = sink_has_h264 && encoders.parallel_slices(VideoCodec::H264) > 0;
        let usual = if has_h264 { VideoCodec::H264 } else { VideoCodec::H265 };
        let codec =
            preferences.video_codec.or(preferences.profile.map(Profile::codec)).unwrap_or(usual);
        let in_hardware = Some(VideoCodec::H265).filter(|codec| encoders.is_accelerated(*codec));
        for codec in
            in_hardware.into_iter().chain([codec]).filter(|_| self.settings.video.is_some())
        {
            if self.speeds.iter().any(|speed| speed.codec == codec) {
                continue;
            }
            // A mode that is forced is used however slow that is.
            self.speeds.push(match (preferences.mode, encoders.parallel_slices(codec)) {
                (Some(_), parallel_slices @ 1..) => {
                    EncoderSpeed { codec, pixel_rate: u64::MAX, parallel_slices }
                }
                _ => wfd_hw::measure_encoder(&**encoders, codec)?,
            });
        }
        Ok(())
    }

    fn probe(&mut self, sink_has_h264: bool) -> wfd_hw::Result<Findings> {
        self.measure(sink_has_h264)?;
        let settings = &self.settings;
        let picture = settings.video.as_ref().map(|video| video.shape()).transpose()?;
        let picture = picture.or(settings.encoded_video.as_ref().map(|video| PictureShape {
            size: Some(video.mode.size()),
            frame_rate: Some(video.mode.frame_rate()),
        }));
        let (mut audio, mut notice) = (settings.audio.clone(), None);
        let sound = match audio.as_ref().map(|audio| audio.shape()).transpose() {
            // The track stays, because some televisions hang up without one.
            Err(error) if picture.is_some() => {
                audio = Some(Arc::new(TestTone::silent()));
                notice = Some(format!("casting without sound: {error}"));
                Some(SoundShape::default())
            }
            sound => sound?,
        };
        let sound = sound.map(|own| SoundShape {
            rate: settings.audio_rate.unwrap_or(own.rate),
            channels: settings.audio_channels.unwrap_or(own.channels),
        });
        let audio_codecs = AudioCodec::ALL
            .into_iter()
            .filter(|codec| settings.encoders.has_audio(*codec))
            .collect();
        Ok(Findings {
            abilities: Abilities {
                picture,
                sound,
                encoders: self.speeds.clone(),
                input_port: None,
                prefers_h265: settings.encoders.is_accelerated(VideoCodec::H265),
                audio_codecs,
            },
            audio,
            notice,
        })
    }
}

impl Handler for Prober {
    fn started(&mut self, _: &mut Context<Self>) {
        // Done ahead, so that the first sink does not wait. A failure comes again when it matters.
        let _ = self.measure(true);
    }
}

impl Handles<Probe> for Prober {
    fn handle(&mut self, probe: Probe, _: &mut Context<Self>) {
        probe.reply.send(self.probe(probe.sink_has_h264));
    }
}
