//! A sink's answer to M3.

use std::time::Duration;

use crate::format::{AudioFormat, Bitrate, Mode, Transport, VideoCodec};
use crate::params::{self, Dialect, Edid, Parameters, Route, RtpPorts, VideoList, name};
use crate::text::{printable, quoted, truncated};
use crate::uibc::Capability;
use crate::{Failure, FailureKind, Step};

/// What a source asks for in M3, besides content protection.
pub(super) const QUESTIONS: &[&str] = &[
    name::VIDEO,
    name::AUDIO,
    name::RTP_PORTS,
    name::VIDEO_R2,
    name::AUDIO_R2,
    name::VIDEO_WFDX,
    name::EDID,
    name::CONNECTOR,
    name::COUPLED_SINK,
    name::STANDBY_CAPABILITY,
    name::IDR_CAPABILITY,
    name::FRIENDLY_NAME,
    name::LATENCY,
    name::RTCP,
    name::MAX_BITRATE,
    name::DIAGNOSTICS,
    name::SWITCH_CAPABILITY,
    name::FEEDBACK,
];

/// What a sink can do, by its own account.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Offer {
    pub(super) video: Vec<VideoList>,
    pub(super) audio: Vec<AudioFormat>,
    pub(super) audio_r2: Vec<AudioFormat>,
    pub(super) ports: RtpPorts,
    pub(super) display: Option<Mode>,
    pub(super) max_bitrate: Option<Bitrate>,
    /// The version and port of HDCP, if the sink offers it.
    pub(super) hdcp: Option<(u8, u16)>,
    pub(super) mentions_protection: bool,
    pub(super) takes_standby: bool,
    pub(super) requests_key_frames: bool,
    pub(super) manages_latency: bool,
    pub(super) wants_rtcp: bool,
    /// Whether it implements any of Microsoft's extensions, and so reads the RTP marker their way.
    pub(super) speaks_microsoft: bool,
    pub(super) switches_transport: bool,
    pub(super) gives_feedback: bool,
    pub(super) input: Capability,
    name: Option<String>,
}

fn unusable(cause: String) -> Failure {
    let remedy = "restart the sink or update its software";
    Failure::new(FailureKind::BadInput, Step::Capabilities, cause, remedy)
}

fn read_ports(answers: &Parameters) -> Result<RtpPorts, Failure> {
    let missing = || unusable(format!("the sink named no RTP port ({})", name::RTP_PORTS));
    let value = answers.present(name::RTP_PORTS).ok_or_else(missing)?;
    match RtpPorts::parse(value) {
        Some(ports)
            if ports.transport == Transport::Interleaved
                || ports.primary.max(ports.secondary) > 0 =>
        {
            Ok(ports)
        }
        Some(_) => {
            Err(unusable("the sink offered RTP port 0, to which nothing can be sent".into()))
        }
        None => Err(unusable(format!("the sink's RTP port, {}, cannot be read", quoted(value)))),
    }
}

impl Offer {
    /// Reads the body of the response to M3. Only the RTP port is required.
    pub fn parse(answers: &Parameters) -> Result<Self, Failure> {
        let ports = read_ports(answers)?;
        let values = Dialect::ALL.map(|dialect| (dialect, answers.present(dialect.name())));
        let video: Vec<_> = values
            .iter()
            .filter_map(|(dialect, value)| VideoList::parse(*dialect, (*value)?))
            .collect();
        if let Some(value) =
            values.iter().find_map(|(_, value)| *value).filter(|_| video.is_empty())
        {
            return Err(unusable(format!(
                "the sink's video formats, {}, cannot be read",
                quoted(value)
            )));
        }
        let audio = |name| answers.present(name).and_then(params::read_audio).unwrap_or_default();
        let supports =
            |name| answers.get(name).is_some_and(|value| value.eq_ignore_ascii_case("supported"));
        let is_microsoft = |(name, value): (&str, &str)| {
            let name = name.to_ascii_lowercase();
            let listed =
                [name::IDR_CAPABILITY, name::FRIENDLY_NAME, name::VIDEO_WFDX].contains(&&*name);
            (listed || name.starts_with("microsoft_")) && !params::is_none(value)
        };
        let max_bitrate =
            answers.get(name::MAX_BITRATE).and_then(|value| value.parse::<u64>().ok());
        Ok(Self {
            video,
            audio: audio(name::AUDIO),
            audio_r2: audio(name::AUDIO_R2),
            ports,
            display: answers
                .get(name::EDID)
                .and_then(Edid::parse)
                .and_then(|edid| edid.preferred_mode()),
            max_bitrate: max_bitrate
                .filter(|bits| *bits > 0)
                .map(|bits| Bitrate::new(bits.try_into().unwrap_or(u32::MAX))),
            hdcp: answers.get(name::CONTENT_PROTECTION).and_then(params::read_hdcp_port),
            mentions_protection: answers.get(name::CONTENT_PROTECTION).is_some(),
            takes_standby: supports(name::STANDBY_CAPABILITY),
            requests_key_frames: answers.get(name::IDR_CAPABILITY) == Some("1"),
            manages_latency: supports(name::LATENCY),
            wants_rtcp: supports(name::RTCP),
            speaks_microsoft: answers.iter().any(is_microsoft),
            input: Capability::parse(answers.get(name::UIBC_CAPABILITY).unwrap_or_default()),
            gives_feedback: supports(name::FEEDBACK),
            switches_transport: supports(name::SWITCH_CAPABILITY),
            name: answers.present(name::FRIENDLY_NAME).map(|name| printable(truncated(name, 64))),
        })
    }

    /// A key frame blurs fine detail for a moment. Our own sink asks for each one that it needs.
    pub(super) fn key_frame_period(&self) -> Duration {
        Duration::from_secs(match (self.requests_key_frames, self.gives_feedback) {
            (true, true) => 3600,
            (true, false) => 15,
            (false, _) => 2,
        })
    }

    /// The sink's name, safe to print.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Which of two coupled sinks this could be. A secondary has no video, and names the second
    /// RTP port.
    pub fn role(&self) -> Route {
        let second_port =
            self.ports.primary == 0 || ![0, self.ports.primary].contains(&self.ports.secondary);
        if self.video.is_empty() && second_port { Route::Secondary } else { Route::Primary }
    }

    /// Whether the sink has any video.
    pub fn has_video(&self) -> bool {
        !self.video.is_empty()
    }

    /// Whether the sink has this video codec.
    pub fn has_codec(&self, codec: VideoCodec) -> bool {
        self.video.iter().flat_map(|list| &list.entries).any(|entry| entry.profile.codec() == codec)
    }

    pub(super) fn rtp_port(&self) -> u16 {
        match (self.role(), self.ports) {
            (Route::Secondary, ports) | (_, ports @ RtpPorts { primary: 0, .. }) => ports.secondary,
            (Route::Primary, ports) => ports.primary,
        }
    }
}
