//! Choosing the formats of a session, and plainer ones when a sink refuses.

use std::cmp::Reverse;

use super::Offer;
use crate::format::{
    AudioCodec, AudioFormat, Bitrate, Level, Mode, Profile, Size, VideoCodec, VideoFormat,
};
use crate::params::{Dialect, Slicing, VideoEntry, VideoList, name};
use crate::{Failure, FailureKind, Step};

/// What the user asked for. Anything left out is chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Preferences {
    /// No mode with more pixels a picture, or a second.
    pub max_mode: Option<Mode>,
    /// This mode, whatever the sink offers.
    pub mode: Option<Mode>,
    /// This video codec.
    pub video_codec: Option<VideoCodec>,
    /// This profile.
    pub profile: Option<Profile>,
    /// The ceiling on the video bitrate.
    pub bitrate: Option<Bitrate>,
    /// This audio codec.
    pub audio_codec: Option<AudioCodec>,
}

/// The picture that a source has to send.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PictureShape {
    /// Its size; `None` if it can be drawn at any.
    pub size: Option<Size>,
    /// Its own frame rate, if it has one, as a film does.
    pub frame_rate: Option<u32>,
}

/// The sound that a source has to send.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SoundShape {
    /// Samples a second.
    pub rate: u32,
    /// The number of channels.
    pub channels: u8,
}

impl Default for SoundShape {
    fn default() -> Self {
        Self { rate: 48_000, channels: 2 }
    }
}

/// A video encoder of this machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EncoderSpeed {
    /// What it encodes.
    pub codec: VideoCodec,
    /// The pixels a second that it keeps up with, at one slice a picture.
    pub pixel_rate: u64,
    /// The slices of a picture that it can work on at once.
    pub parallel_slices: u32,
}

/// What a source has to send, and what it can encode.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Abilities {
    /// `None` for an audio-only session.
    pub picture: Option<PictureShape>,
    /// `None` for a video-only session.
    pub sound: Option<SoundShape>,
    /// The video encoders.
    pub encoders: Vec<EncoderSpeed>,
    /// Whether H.265 is to be taken over H.264, as when hardware encodes it.
    pub prefers_h265: bool,
    /// The port that already listens for input, if any is wanted.
    pub input_port: Option<u16>,
    /// The audio encoders.
    pub audio_codecs: Vec<AudioCodec>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct VideoChoice {
    pub dialect: Dialect,
    pub format: VideoFormat,
    pub bitrate: Bitrate,
    /// Never above the sink's level, even where the mode, and so the stream, needs more.
    declared_level: Level,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct AudioChoice {
    pub name: &'static str,
    pub format: AudioFormat,
}

impl VideoChoice {
    /// The value of M4's video parameter.
    pub fn value(&self) -> VideoList {
        let VideoFormat { mode, profile, slices, .. } = self.format;
        let slicing = (slices > 1).then(|| Slicing {
            min_macroblocks: smallest_slice(mode, slices).try_into().unwrap_or(u16::MAX),
            max_slices: slices as u16,
            max_ratio: 2,
        });
        let entry = VideoEntry {
            profile,
            level: self.declared_level,
            modes: vec![mode],
            slicing,
            rate_control: 0,
        };
        VideoList { dialect: self.dialect, native: None, entries: vec![entry] }
    }
}

/// In macroblocks, where slices are whole rows shared out evenly.
fn smallest_slice(mode: Mode, slices: u32) -> u32 {
    mode.size().width.div_ceil(16) * (mode.size().height.div_ceil(16) / slices)
}

/// The steps down after a refusal. From the second on, only the sink's plainest dialect is used.
const LADDER: [Option<Mode>; 4] =
    [None, None, Some(Mode::progressive(1920, 1080, 30)), Some(Mode::progressive(1280, 720, 30))];

/// Enough for text to stay sharp while it scrolls: 8 Mbit/s at 1080p30.
fn usual_bitrate(mode: Mode) -> Bitrate {
    Bitrate::new((mode.pixel_rate() * 13 / 100).clamp(2_500_000, 40_000_000) as u32)
}

pub(super) struct Chooser<'a> {
    pub offer: &'a Offer,
    pub preferences: &'a Preferences,
    pub abilities: &'a Abilities,
}

impl Chooser<'_> {
    /// The best video on the highest rung of the ladder that has one not in `refused`.
    pub fn video(&self, refused: &[VideoChoice]) -> Option<VideoChoice> {
        let picture = self.abilities.picture.filter(|_| self.offer.has_video())?;
        let rungs = (0..LADDER.len()).filter_map(|rung| self.best_on(rung, picture));
        let mandatory = self.mandatory().filter(|_| !refused.is_empty());
        rungs.chain(mandatory).find(|choice| !refused.contains(choice))
    }

    fn best_on(&self, rung: usize, picture: PictureShape) -> Option<VideoChoice> {
        let plainest = self.offer.video.iter().map(|list| list.dialect).min();
        let lists =
            self.offer.video.iter().filter(|list| rung == 0 || Some(list.dialect) == plainest);
        let entries =
            lists.flat_map(|list| list.entries.iter().map(move |entry| (list.dialect, entry)));
        let candidates = entries.flat_map(|(dialect, entry)| {
            let modes = match self.preferences.mode {
                Some(forced) => vec![forced],
                None => entry.modes.iter().copied().filter(|mode| dialect.defines(*mode)).collect(),
            };
            let modes =
                modes.into_iter().filter(|mode| LADDER[rung].is_none_or(|cap| mode.is_within(cap)));
            modes.filter_map(move |mode| self.candidate(dialect, entry, mode))
        });
        let panel = self.panel();
        let best = candidates.max_by_key(|(choice, in_time)| {
            let VideoFormat { mode, profile, level, .. } = choice.format;
            // Where nothing can be encoded in time, the least late wins.
            let lateness = if *in_time { 0 } else { mode.pixel_rate() };
            (
                Reverse(lateness),
                level == choice.declared_level,
                self.suitability(mode, picture, panel),
                rate_rank(mode, picture.frame_rate),
                Reverse(mode.size().area()),
                rung == 0 && self.abilities.prefers_h265 && profile == Profile::H265Main,
                Reverse(profile),
                choice.dialect,
            )
        });
        best.map(|(choice, _)| choice).or_else(|| self.forced_beyond_offer().filter(|_| rung == 0))
    }

    /// The choice of one mode of an entry, and whether this machine encodes it in real time.
    fn candidate(
        &self,
        dialect: Dialect,
        entry: &VideoEntry,
        mode: Mode,
    ) -> Option<(VideoChoice, bool)> {
        let (wanted, profile, codec) = (self.preferences, entry.profile, entry.profile.codec());
        let encoder = self.abilities.encoders.iter().find(|encoder| encoder.codec == codec)?;
        let allowed = wanted.video_codec.is_none_or(|wanted| wanted == codec)
            && wanted.profile.is_none_or(|wanted| wanted == profile)
            && (wanted.mode.is_some() || wanted.max_mode.is_none_or(|limit| mode.is_within(limit)));
        dialect.locate(mode).filter(|_| allowed)?;

        let ceiling = wanted.bitrate.unwrap_or_else(|| usual_bitrate(mode));
        let ceiling =
            self.offer.max_bitrate.map_or(ceiling, |most| ceiling.min(most)).max(Bitrate::MIN);
        let needed = Level::holding(codec, mode)?;
        let roomy =
            Level::all(codec).find(|level| *level >= needed && level.max_bitrate(codec) >= ceiling);
        let declared_level = roomy.unwrap_or(entry.level).min(entry.level);
        let level =
            Level::all(codec).take_while(|level| *level <= declared_level.max(needed)).last()?;
        let declared_level = declared_level.min(level);

        let slices = entry.slicing.and_then(|slicing| {
            let most = encoder.parallel_slices.min(slicing.max_slices.into());
            (2..=most)
                .rfind(|slices| smallest_slice(mode, *slices) >= slicing.min_macroblocks.into())
        });
        let slices = slices.unwrap_or(1);
        // Each further slice is worth about half a core.
        let in_time =
            mode.pixel_rate() <= encoder.pixel_rate.saturating_mul(u64::from(slices) + 1) / 2;
        let format = VideoFormat { mode, profile, level, slices };
        let bitrate = ceiling.min(level.max_bitrate(codec));
        Some((VideoChoice { dialect, format, bitrate, declared_level }, in_time))
    }

    /// A format that the sink did not offer, in the plainest dialect that can name it.
    fn unoffered(&self, mode: Mode, profile: Profile) -> Option<VideoChoice> {
        let dialect = [Dialect::R1, Dialect::R2]
            .into_iter()
            .find(|d| d.has(profile) && d.locate(mode).is_some())?;
        let level =
            Level::holding(profile.codec(), mode)?.min(dialect.levels(profile.codec()).last()?);
        let entry =
            VideoEntry { profile, level, modes: Vec::new(), slicing: None, rate_control: 0 };
        self.candidate(dialect, &entry, mode).map(|(choice, _)| choice)
    }

    fn forced_beyond_offer(&self) -> Option<VideoChoice> {
        let profile = self.preferences.profile.unwrap_or(Profile::ConstrainedBaseline);
        self.unoffered(self.preferences.mode?, profile)
    }

    fn mandatory(&self) -> Option<VideoChoice> {
        let mode = Some(Mode::MANDATORY)
            .filter(|mode| self.preferences.mode.is_none_or(|forced| forced == *mode));
        self.unoffered(mode?, Profile::ConstrainedBaseline)
    }

    /// The size of the sink's panel. The native mode is believed only if it is offered, is high
    /// definition, and is not dwarfed by other modes, as on a 4K set that can name only an R1 mode.
    fn panel(&self) -> Option<Size> {
        let modes = || {
            self.offer.video.iter().flat_map(|list| &list.entries).flat_map(|entry| &entry.modes)
        };
        let native = self.offer.video.iter().filter_map(|list| list.native).rfind(|native| {
            let area = native.size().area();
            let dwarfed = modes().any(|mode| mode.size().area() > area * 3 / 2);
            native.size().height >= 720 && modes().any(|mode| mode == native) && !dwarfed
        });
        self.offer.display.or(native).map(Mode::size)
    }

    /// How well a mode shows the picture: the pixels that reach the panel, less a price for
    /// upscaling, for bars and for judder. It is on a log scale in steps of 2%, so near misses tie.
    fn suitability(&self, mode: Mode, picture: PictureShape, panel: Option<Size>) -> i32 {
        let drawn = self.preferences.max_mode.map_or(Size::new(1920, 1080), Mode::size);
        let size = picture.size.unwrap_or(drawn);
        let scale = size.scale_to_fit(mode.size());
        let on_panel = panel.map_or(1.0, |panel| mode.size().scale_to_fit(panel).min(1.0));
        let detail = (scale * on_panel).min(1.0).powi(2);
        let upscaling = if scale > 1.0 { 0.9 / scale.powi(2) } else { 1.0 };
        let filled = size.area() as f64 * scale.powi(2) / mode.size().area() as f64;
        let smoothness = match mode.frame_rate() >= picture.frame_rate.unwrap_or(30).min(30) {
            _ if mode.is_interlaced() => 0.3,
            true => 1.0,
            false => 0.4,
        };
        ((detail * upscaling * filled.sqrt() * smoothness).ln() * 50.0).round() as i32
    }

    /// The best audio that is not in `refused`.
    pub fn audio(
        &self,
        video: Option<VideoChoice>,
        refused: &[AudioChoice],
    ) -> Option<AudioChoice> {
        let sound = self.abilities.sound?;
        let Offer { audio, audio_r2, .. } = self.offer;
        let is_r2 = video.is_some_and(|video| video.dialect == Dialect::R2);
        let (name, offered) = match audio.is_empty() || (is_r2 && !audio_r2.is_empty()) {
            true => (name::AUDIO_R2, audio_r2),
            false => (name::AUDIO, audio),
        };
        let usable = |choice: &AudioChoice| {
            self.abilities.audio_codecs.contains(&choice.format.codec)
                && self.preferences.audio_codec.is_none_or(|codec| codec == choice.format.codec)
                && !refused.contains(choice)
        };
        let choices =
            offered.iter().map(|format| AudioChoice { name, format: *format }).filter(usable);
        let plain = choices.filter(|choice| refused.is_empty() || choice.format.channels == 2);
        let best = plain.min_by_key(|AudioChoice { format, .. }| {
            let codec = AudioCodec::ALL.iter().position(|codec| *codec == format.codec);
            let channels = (format.channels.abs_diff(sound.channels), Reverse(format.channels));
            (codec, channels, format.rate != sound.rate, Reverse(format.rate))
        });
        let mandatory =
            Some(AudioChoice { name: name::AUDIO, format: AudioFormat::MANDATORY }).filter(usable);
        // One try at what was offered, one more, and then the mandatory format.
        match refused.len() {
            0 => best,
            1 => best.or(mandatory),
            _ => mandatory,
        }
    }

    pub fn no_common_video(&self) -> Failure {
        let entries = || self.offer.video.iter().flat_map(|list| &list.entries);
        let modes = || entries().flat_map(|entry| &entry.modes);
        let mut profiles: Vec<Profile> = entries().map(|entry| entry.profile).collect();
        profiles.sort();
        profiles.dedup();
        let profiles: Vec<String> =
            profiles.iter().map(|profile| format!("{} {profile}", profile.codec())).collect();
        let range = modes()
            .min_by_key(|mode| mode.pixel_rate())
            .zip(modes().max_by_key(|mode| mode.pixel_rate()));
        let offered = match range {
            Some((least, most)) => format!("{} from {least} to {most}", profiles.join(", ")),
            None => "no known video mode".to_owned(),
        };
        no_common(
            format!("no common video format: the sink offers {offered}"),
            "loosen --max-mode, --video-codec or --profile, or force a mode with --mode",
        )
    }

    pub fn no_common_audio(&self) -> Failure {
        let offered =
            crate::params::write_audio(&[&self.offer.audio[..], &self.offer.audio_r2].concat());
        no_common(
            format!("no common audio format: the sink offers {offered}"),
            "try --audio-codec auto, or cast a picture with --audio none",
        )
    }
}

fn no_common(cause: String, remedy: &str) -> Failure {
    Failure::new(FailureKind::NoCommonFormat, Step::Capabilities, cause, remedy)
}

/// A live picture wants the highest rate. A film wants the lowest that shows its frames evenly.
fn rate_rank(mode: Mode, own_rate: Option<u32>) -> (bool, i64) {
    let rate = mode.frame_rate();
    match own_rate {
        Some(own) if rate.is_multiple_of(own) => (true, -i64::from(rate)),
        _ => (false, rate.into()),
    }
}

#[cfg(test)]
#[path = "choice_tests.rs"]
mod tests;
