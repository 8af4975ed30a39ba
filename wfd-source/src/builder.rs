//! A source's settings.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;

use ipnet::IpNet;
use wfd_hw::{AudioSource, Encoders, InputTarget, Software, VideoSource};
use wfd_protocol::format::{AudioCodec, Bitrate, Mode, Profile, VideoCodec};
use wfd_protocol::params::Dialect;
use wfd_protocol::session::source::Preferences;
use wfd_protocol::{Failure, FailureKind, Step, hdcp};

use crate::{EncodedVideo, Event, Parameter, RemoteDisplay};

pub(crate) struct Settings {
    pub video: Option<Arc<dyn VideoSource>>,
    pub encoded_video: Option<EncodedVideo>,
    pub vendor: Vec<Parameter>,
    pub audio: Option<Arc<dyn AudioSource>>,
    pub encoders: Arc<dyn Encoders>,
    pub preferences: Preferences,
    pub audio_rate: Option<u32>,
    pub audio_channels: Option<u8>,
    pub allowed: Vec<IpNet>,
    pub asks_about_strangers: bool,
    pub serves_chosen_only: bool,
    pub input: Option<Arc<dyn InputTarget>>,
    pub coupled: bool,
    pub hdcp: Option<Arc<dyn hdcp::Transmitter>>,
    pub asks_about_hdcp: bool,
    pub server_header: Option<String>,
    pub lpcm_descriptor: bool,
    pub pad_to: Option<Bitrate>,
    pub on_event: Box<dyn Fn(Event) + Send + Sync>,
}

impl Settings {
    pub fn allows(&self, peer: IpAddr) -> bool {
        (peer.is_loopback() && !self.serves_chosen_only)
            || self.allowed.iter().any(|network| network.contains(&peer))
    }

    fn contradiction(&self) -> Option<(String, &'static str)> {
        let Preferences { mode, profile, video_codec, .. } = self.preferences;
        if self.video.is_none() && self.encoded_video.is_none() && self.audio.is_none() {
            return Some((
                "there is neither picture nor sound to cast".into(),
                "choose --video or --audio",
            ));
        }
        if let Some((profile, codec)) =
            profile.zip(video_codec).filter(|(profile, codec)| profile.codec() != *codec)
        {
            return Some((
                format!("{codec} has no profile {} {profile}", profile.codec()),
                "leave out --profile",
            ));
        }
        let unknown =
            mode.filter(|mode| !Dialect::ALL.iter().any(|dialect| dialect.defines(*mode)));
        unknown.map(|mode| {
            (
                format!("Wi-Fi Display has no mode {mode}"),
                "choose one such as 1920x1080p30, or use --max-mode",
            )
        })
    }
}

/// The settings of a [`RemoteDisplay`]. Whatever is not set is chosen to suit each sink.
#[must_use]
pub struct Builder(Settings);

impl Builder {
    pub(crate) fn new() -> Self {
        Self(Settings {
            video: None,
            encoded_video: None,
            vendor: Vec::new(),
            audio: None,
            encoders: Arc::new(Software::default()),
            preferences: Preferences::default(),
            audio_rate: None,
            audio_channels: None,
            allowed: Vec::new(),
            asks_about_strangers: false,
            serves_chosen_only: false,
            input: None,
            coupled: false,
            hdcp: None,
            asks_about_hdcp: true,
            server_header: None,
            lpcm_descriptor: true,
            pad_to: None,
            on_event: Box::new(drop),
        })
    }

    fn set(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.0);
        self
    }

    /// The pictures to cast. Without any, sessions have only sound.
    pub fn video(self, source: impl VideoSource + 'static) -> Self {
        self.set(|settings| {
            (settings.video, settings.encoded_video) = (Some(Arc::new(source) as _), None)
        })
    }

    /// Video that is already encoded, in place of pictures. Its mode is used whatever the sink offers.
    pub fn encoded_video(self, video: EncodedVideo) -> Self {
        self.set(|settings| (settings.video, settings.encoded_video) = (None, Some(video)))
    }

    /// Declares a vendor's parameter. The sink is asked for its value, which comes as
    /// [`Event::Parameter`], as does any that it sets later. A sink that has one is sent this one.
    pub fn parameter(self, parameter: Parameter) -> Self {
        self.set(|settings| settings.vendor.push(parameter))
    }

    /// The sound to cast. Without any, sessions have only pictures, which some televisions refuse.
    pub fn audio(self, source: impl AudioSource + 'static) -> Self {
        self.set(|settings| settings.audio = Some(Arc::new(source)))
    }

    /// The encoders, in place of the software ones.
    pub fn encoders(self, encoders: impl Encoders + 'static) -> Self {
        self.set(|settings| settings.encoders = Arc::new(encoders))
    }

    /// Called with each event, on the thread that runs the protocol, so it must not block.
    pub fn on_event(self, handle: impl Fn(Event) + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.on_event = Box::new(handle))
    }

    /// No mode with more pixels a picture, or a second.
    pub fn max_mode(self, limit: impl Into<Option<Mode>>) -> Self {
        self.set(|settings| settings.preferences.max_mode = limit.into())
    }

    /// This mode, whatever the sink offers.
    pub fn mode(self, mode: impl Into<Option<Mode>>) -> Self {
        self.set(|settings| settings.preferences.mode = mode.into())
    }

    /// The ceiling on the video bitrate.
    pub fn bitrate(self, ceiling: impl Into<Option<Bitrate>>) -> Self {
        self.set(|settings| settings.preferences.bitrate = ceiling.into())
    }

    /// This video codec.
    pub fn video_codec(self, codec: impl Into<Option<VideoCodec>>) -> Self {
        self.set(|settings| settings.preferences.video_codec = codec.into())
    }

    /// This profile.
    pub fn profile(self, profile: impl Into<Option<Profile>>) -> Self {
        self.set(|settings| settings.preferences.profile = profile.into())
    }

    /// This audio codec.
    pub fn audio_codec(self, codec: impl Into<Option<AudioCodec>>) -> Self {
        self.set(|settings| settings.preferences.audio_codec = codec.into())
    }

    /// Prefers this sample rate to the sound's own.
    pub fn audio_rate(self, rate: impl Into<Option<u32>>) -> Self {
        self.set(|settings| settings.audio_rate = rate.into())
    }

    /// Prefers this number of channels to the sound's own.
    pub fn audio_channels(self, channels: impl Into<Option<u8>>) -> Self {
        self.set(|settings| settings.audio_channels = channels.into())
    }

    /// Admits sinks on this network, besides those on loopback.
    pub fn allow(self, network: IpNet) -> Self {
        self.set(|settings| settings.allowed.push(network))
    }

    /// Sends [`Event::Asking`] for any other sink, which is otherwise refused.
    pub fn ask_about_strangers(self, asks: bool) -> Self {
        self.set(|settings| settings.asks_about_strangers = asks)
    }

    /// Admits the host that is given to [`RemoteDisplay::choose`], in place of
    /// loopback. Connections that come before that wait for it.
    pub fn chosen_peer_only(self) -> Self {
        self.set(|settings| settings.serves_chosen_only = true)
    }

    /// Lets the sink's keyboard, mouse and touch screen in. A function takes the events itself.
    pub fn input(self, target: impl InputTarget + 'static) -> Self {
        self.set(|settings| settings.input = Some(Arc::new(target)))
    }

    /// Serves a secondary, audio-only sink beside the primary. The sound goes to the secondary from
    /// when it joins, and either sink can move it.
    pub fn coupled(self, coupled: bool) -> Self {
        self.set(|settings| settings.coupled = coupled)
    }

    /// Protects sessions with sinks that offer HDCP.
    pub fn hdcp(self, provider: impl hdcp::Transmitter + 'static) -> Self {
        self.set(|settings| settings.hdcp = Some(Arc::new(provider)))
    }

    /// Whether to ask about HDCP without a provider. It is on because one adapter insists on the
    /// question; one television stalls on it.
    pub fn ask_about_hdcp(self, asks: bool) -> Self {
        self.set(|settings| settings.asks_about_hdcp = asks)
    }

    /// The RTSP `Server` header, by which some sinks choose their buffering.
    pub fn server_header(self, value: impl Into<Option<String>>) -> Self {
        self.set(|settings| settings.server_header = value.into())
    }

    /// Whether the PMT describes LPCM, as it should. Some dongles go black if it does.
    pub fn lpcm_descriptor(self, is_sent: bool) -> Self {
        self.set(|settings| settings.lpcm_descriptor = is_sent)
    }

    /// Fills the stream up to this rate with null packets, for televisions whose sound stutters.
    pub fn pad_to(self, rate: impl Into<Option<Bitrate>>) -> Self {
        self.set(|settings| settings.pad_to = rate.into())
    }

    /// Listens for sinks, and serves one after another. The address may be on any IP link.
    pub fn listen(self, address: SocketAddr) -> Result<RemoteDisplay, Failure> {
        RemoteDisplay::listen(self.finish()?, address, || wfd_network::listen(address))
    }

    /// Serves sinks on a socket that already listens, such as one that is bound to a device.
    pub fn listen_on(self, socket: TcpListener) -> Result<RemoteDisplay, Failure> {
        let address = socket.local_addr().unwrap_or(([0; 4], 0).into());
        RemoteDisplay::listen(self.finish()?, address, || Ok(socket))
    }

    fn finish(self) -> Result<Arc<Settings>, Failure> {
        let Self(mut settings) = self;
        if let Some(video) = &settings.encoded_video {
            (settings.preferences.mode, settings.preferences.profile) =
                (Some(video.mode), Some(video.profile));
        }
        match settings.contradiction() {
            Some((cause, remedy)) => {
                Err(Failure::new(FailureKind::Settings, Step::Start, cause, remedy))
            }
            None => Ok(Arc::new(settings)),
        }
    }
}

impl std::fmt::Debug for Builder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
