//! What a sink says of itself in M3, and what it makes of M4.

use crate::format::{
    AudioFormat, Bitrate, Formats, Level, Mode, Profile, Transport, VideoCodec, VideoFormat,
};
use crate::params::{
    self, Connector, Dialect, Edid, Parameter, Parameters, Reason, Route, RtpPorts, Slicing,
    VideoEntry, VideoList, name,
};
use crate::text::{printable, truncated};
use crate::uibc::Capability;

/// What a sink can do. Whatever is not here is answered with `none`.
#[derive(Debug, Clone)]
pub struct Capabilities {
    /// The video decoders. A secondary sink has none.
    pub video_codecs: Vec<VideoCodec>,
    /// No mode with more pixels a picture, or a second, is offered.
    pub max_mode: Option<Mode>,
    /// The audio formats.
    pub audio: Vec<AudioFormat>,
    /// Which of two coupled sinks this is.
    pub role: Route,
    /// The name to show at the source.
    pub name: String,
    /// The display's own mode.
    pub native: Option<Mode>,
    /// The display's EDID.
    pub edid: Option<Edid>,
    /// The display's connector; `None` if no display is attached.
    pub connector: Option<Connector>,
    /// The ceiling on the video bitrate.
    pub max_bitrate: Option<Bitrate>,
    /// The port of the HDCP provider, if there is one.
    pub hdcp_port: Option<u16>,
    /// The input that it can send.
    pub input: Capability,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self {
            video_codecs: vec![VideoCodec::H264],
            max_mode: None,
            audio: vec![AudioFormat::MANDATORY],
            role: Route::Primary,
            name: "Linux".into(),
            native: None,
            edid: None,
            connector: None,
            max_bitrate: None,
            hdcp_port: None,
            input: Capability::default(),
        }
    }
}

/// Any slicing can be decoded. Slices let both ends spread a picture over their cores.
const ANY_SLICES: Slicing = Slicing { min_macroblocks: 1, max_slices: 32, max_ratio: 7 };

/// Frames may be skipped, for any time, and the rate may change unannounced.
const ANY_RATE: u8 = 0x11;

impl Capabilities {
    fn video_list(&self, dialect: Dialect) -> VideoList {
        let offered = |mode: &Mode| {
            *mode == Mode::MANDATORY || self.max_mode.is_none_or(|limit| mode.is_within(limit))
        };
        let entry = |profile: Profile| {
            let codec = profile.codec();
            let level = dialect
                .levels(codec)
                .filter(|level| Level::all(codec).any(|own| own == *level))
                .last()?;
            let modes = dialect
                .modes()
                .filter(offered)
                .filter(|mode| codec == VideoCodec::H264 || !mode.is_interlaced());
            (dialect.has(profile) && self.video_codecs.contains(&codec)).then(|| VideoEntry {
                profile,
                level,
                modes: modes.collect(),
                slicing: Some(ANY_SLICES),
                rate_control: ANY_RATE,
            })
        };
        let native = [self.native, Some(Mode::progressive(1920, 1080, 60))].into_iter().flatten();
        let native = native.filter(offered).find(|mode| dialect.defines(*mode));
        VideoList { dialect, native, entries: Profile::ALL.into_iter().filter_map(entry).collect() }
    }

    /// At most 18 bytes and no hyphen, as Microsoft requires.
    fn friendly_name(&self) -> String {
        let name = printable(&self.name).replace('-', " ");
        Some(truncated(name.trim(), 18).trim())
            .filter(|name| !name.is_empty())
            .unwrap_or("Linux")
            .to_owned()
    }

    fn answer(&self, name: &str, transport: Transport, port: u16) -> Option<String> {
        let is = |known: &str| known.eq_ignore_ascii_case(name);
        if let Some(dialect) = Dialect::ALL.into_iter().find(|dialect| is(dialect.name())) {
            return Some(self.video_list(dialect).to_string());
        }
        Some(match &*name.to_ascii_lowercase() {
            name::AUDIO | name::AUDIO_R2 => params::write_audio(&self.audio),
            name::RTP_PORTS => match self.role {
                Route::Primary => RtpPorts { transport, primary: port, secondary: 0 }.to_string(),
                Route::Secondary => RtpPorts { transport, primary: 0, secondary: port }.to_string(),
            },
            name::CONTENT_PROTECTION => format!("HDCP2.1 port={}", self.hdcp_port?),
            name::EDID => self.edid.as_ref()?.to_string(),
            name::CONNECTOR => self.connector?.to_string(),
            name::COUPLED_SINK if self.role == Route::Secondary => "00 none".into(),
            name::UIBC_CAPABILITY => self.input.to_string(),
            name::IDR_CAPABILITY => "1".into(),
            name::STANDBY_CAPABILITY
            | name::LATENCY
            | name::FORMAT_CHANGE
            | name::RTCP
            | name::DIAGNOSTICS
            | name::FEEDBACK
            | name::SWITCH_CAPABILITY => "supported".into(),
            name::MAX_BITRATE => {
                self.max_bitrate.map_or(200_000_000, Bitrate::bits_per_second).to_string()
            }
            name::FRIENDLY_NAME => self.friendly_name(),
            name::MANUFACTURER => "wfd-rs".into(),
            name::MODEL => "wfd-sink".into(),
            name::SINK_VERSION => {
                format!(
                    "product_ID=wfdsink hw_version=0.0.0.0 sw_version={}.0",
                    env!("CARGO_PKG_VERSION")
                )
            }
            _ => return None,
        })
    }

    /// The body of the response to M3. Every name is answered once, since some phones hang up on a
    /// missing one.
    pub(super) fn answers(
        &self,
        questions: &Parameters,
        transport: Transport,
        port: u16,
        vendor: &[Parameter],
    ) -> Parameters {
        let mut answers = Parameters::default();
        for (name, _) in questions.iter().filter(|(name, _)| name.len() <= 128) {
            if answers.get(name).is_none() {
                let own = vendor
                    .iter()
                    .find(|own| own.name().eq_ignore_ascii_case(name))
                    .map(Parameter::value);
                answers.add(
                    name,
                    self.answer(name, transport, port).as_deref().or(own).unwrap_or("none"),
                );
            }
        }
        answers
    }

    /// A mode that was not offered is still taken: the decoder follows the stream.
    fn judge_video(&self, dialect: Dialect, value: &str) -> Result<VideoFormat, Reason> {
        if self.video_codecs.is_empty() {
            return Err(Reason::NotAdvertised);
        }
        let list = VideoList::parse(dialect, value).ok_or(Reason::Syntax)?;
        let entry = list.entries.first().ok_or(Reason::ProfileOrLevel)?;
        let mode =
            entry.modes.first().filter(|_| self.video_codecs.contains(&entry.profile.codec()));
        Ok(VideoFormat {
            mode: *mode.ok_or(Reason::Format)?,
            profile: entry.profile,
            level: entry.level,
            slices: entry.slicing.map_or(1, |slicing| slicing.max_slices.into()),
        })
    }

    fn judge_audio(&self, value: &str) -> Result<AudioFormat, Reason> {
        let formats = params::read_audio(value).ok_or(Reason::Syntax)?;
        formats.into_iter().find(|format| self.audio.contains(format)).ok_or(Reason::Format)
    }

    /// Applies what can be played in an M4 to `formats`, and returns the rest with its reasons.
    pub(super) fn judge(
        &self,
        m4: &Parameters,
        formats: &mut Formats,
    ) -> Vec<(&'static str, Reason)> {
        let mut refused = Vec::new();
        if Dialect::ALL.iter().any(|dialect| m4.get(dialect.name()).is_some_and(params::is_none)) {
            formats.video = None;
        }
        for (dialect, value) in
            Dialect::ALL.into_iter().filter_map(|d| Some((d, m4.present(d.name())?)))
        {
            match self.judge_video(dialect, value) {
                Ok(format) => formats.video = Some(format),
                Err(reason) => refused.push((dialect.name(), reason)),
            }
        }
        if [name::AUDIO, name::AUDIO_R2]
            .iter()
            .any(|name| m4.get(name).is_some_and(params::is_none))
        {
            formats.audio = None;
        }
        for (name, value) in
            [name::AUDIO, name::AUDIO_R2].into_iter().filter_map(|n| Some((n, m4.present(n)?)))
        {
            match self.judge_audio(value) {
                Ok(format) => formats.audio = Some(format),
                Err(reason) => refused.push((name, reason)),
            }
        }
        let unadvertised =
            [Some(name::VIDEO_3D), self.hdcp_port.is_none().then_some(name::CONTENT_PROTECTION)];
        let unadvertised =
            unadvertised.into_iter().flatten().filter(|name| m4.present(name).is_some());
        refused.extend(unadvertised.map(|name| (name, Reason::NotAdvertised)));
        refused
    }
}
