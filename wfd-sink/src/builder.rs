//! A sink's settings.

use std::net::SocketAddr;
use std::sync::Arc;

use wfd_hw::{AudioOutput, Decoders, Display, Picture, Software, Sound};
use wfd_protocol::format::{Bitrate, Mode, Transport, VideoCodec};
use wfd_protocol::params::{AUDIO_FORMATS, Latency, Route};
use wfd_protocol::session::sink::Capabilities;
use wfd_protocol::uibc::{Capability, Devices};
use wfd_protocol::{Failure, hdcp};

use crate::{Event, Parameter, Recording, RemoteSource};

#[derive(Clone)]
pub(crate) struct Settings {
    pub name: String,
    pub display: Option<Display>,
    pub audio_output: Option<Arc<dyn AudioOutput>>,
    pub on_picture: Option<Arc<dyn Fn(Picture) + Send + Sync>>,
    pub on_sound: Option<Arc<dyn Fn(Sound) + Send + Sync>>,
    pub vendor: Vec<Parameter>,
    pub decoders: Arc<dyn Decoders>,
    pub recording: Option<Recording>,
    pub transport: Transport,
    pub rtp_port: u16,
    pub local: Option<SocketAddr>,
    pub needs_admission: bool,
    pub latency: Option<Latency>,
    pub input_devices: Option<Devices>,
    /// Whether Generic, and whether HIDC, is offered.
    pub input_categories: (bool, bool),
    pub role: Route,
    pub max_mode: Option<Mode>,
    pub max_bitrate: Option<Bitrate>,
    pub hdcp: Option<Arc<dyn hdcp::Receiver>>,
    pub on_event: Arc<dyn Fn(Event) + Send + Sync>,
}

impl Settings {
    pub fn input(&self, of_display: Devices) -> Capability {
        let offered = |is_offered| {
            if is_offered { self.input_devices.unwrap_or(of_display) } else { Devices::default() }
        };
        let hidc =
            Devices { single_touch: false, gesture: false, ..offered(self.input_categories.1) };
        Capability { generic: offered(self.input_categories.0), hidc, port: None }
    }

    pub fn capabilities(&self, hdcp_port: Option<u16>) -> Capabilities {
        let monitor = self.display.as_ref().map(Display::monitor).unwrap_or_default();
        let shows =
            |codec: &VideoCodec| self.role == Route::Primary && self.decoders.has_video(*codec);
        Capabilities {
            video_codecs: [VideoCodec::H264, VideoCodec::H265].into_iter().filter(shows).collect(),
            max_mode: self.max_mode,
            audio: AUDIO_FORMATS
                .into_iter()
                .filter(|format| self.decoders.has_audio(format.codec))
                .collect(),
            role: self.role,
            name: self.name.clone(),
            native: monitor.native,
            edid: monitor.edid,
            connector: monitor.connector,
            max_bitrate: self.max_bitrate,
            hdcp_port,
            input: self.input(monitor.input),
        }
    }
}

/// The settings of a [`RemoteSource`].
#[derive(Clone)]
#[must_use]
pub struct Builder(Settings);

impl Builder {
    pub(crate) fn new() -> Self {
        Self(Settings {
            name: "Linux".into(),
            display: None,
            audio_output: None,
            on_picture: None,
            on_sound: None,
            vendor: Vec::new(),
            decoders: Arc::new(Software::default()),
            recording: None,
            transport: Transport::Udp,
            rtp_port: 0,
            local: None,
            needs_admission: false,
            latency: None,
            input_devices: None,
            input_categories: (true, true),
            role: Route::Primary,
            max_mode: None,
            max_bitrate: None,
            hdcp: None,
            on_event: Arc::new(drop),
        })
    }

    fn set(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.0);
        self
    }

    /// The name to show at the source.
    pub fn name(self, name: impl Into<String>) -> Self {
        self.set(|settings| settings.name = name.into())
    }

    /// Where to show the pictures. Without a display they are still decoded.
    pub fn display(self, display: impl Into<Option<Display>>) -> Self {
        self.set(|settings| settings.display = display.into())
    }

    /// Where to play the sound. Without an output it is still negotiated, decoded and recorded.
    pub fn audio_output(self, output: impl AudioOutput + 'static) -> Self {
        self.set(|settings| settings.audio_output = Some(Arc::new(output)))
    }

    /// Called with each decoded picture, on the decoder's thread. While it runs, nothing is decoded.
    pub fn on_picture(self, take: impl Fn(Picture) + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.on_picture = Some(Arc::new(take)))
    }

    /// Called with each stretch of decoded sound, in all its channels, on the decoder's thread.
    pub fn on_sound(self, take: impl Fn(Sound) + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.on_sound = Some(Arc::new(take)))
    }

    /// Declares a vendor's parameter. A source that asks is given this value, and any that it sets
    /// comes as [`Event::Parameter`].
    pub fn parameter(self, parameter: Parameter) -> Self {
        self.set(|settings| settings.vendor.push(parameter))
    }

    /// The decoders, in place of the software ones.
    pub fn decoders(self, decoders: impl Decoders + 'static) -> Self {
        self.set(|settings| settings.decoders = Arc::new(decoders))
    }

    /// Writes the transport stream to a file as it arrives.
    pub fn record(self, recording: impl Into<Option<Recording>>) -> Self {
        self.set(|settings| settings.recording = recording.into())
    }

    /// Called with each event, on the thread that runs the protocol, so it must not block.
    pub fn on_event(self, handle: impl Fn(Event) + Send + Sync + 'static) -> Self {
        self.set(|settings| settings.on_event = Arc::new(handle))
    }

    /// The transport to ask for. Every source has UDP, the default.
    pub fn transport(self, transport: Transport) -> Self {
        self.set(|settings| settings.transport = transport)
    }

    /// Takes RTP on this port and RTCP on the next, for a firewall's sake. 0 is any free pair.
    pub fn rtp_port(self, port: u16) -> Self {
        self.set(|settings| settings.rtp_port = port)
    }

    /// Connects from the host of this address, by which the source knows this sink.
    pub fn local_address(self, address: impl Into<Option<SocketAddr>>) -> Self {
        self.set(|settings| settings.local = address.into())
    }

    /// Sets the session up, since sources do not wait, but throws its media away unread until
    /// [`RemoteSource::admit`]. After a minute without that, the session fails.
    pub fn wait_for_admission(self, waits: bool) -> Self {
        self.set(|settings| settings.needs_admission = waits)
    }

    /// How long frames are held, whatever the source asks for. Without it, each is shown at once
    /// until the source asks for more.
    pub fn latency(self, latency: impl Into<Option<Latency>>) -> Self {
        self.set(|settings| settings.latency = latency.into())
    }

    /// Offers these input devices, in place of the display's own. With none, no input is sent.
    pub fn input_devices(self, devices: impl Into<Option<Devices>>) -> Self {
        self.set(|settings| settings.input_devices = devices.into())
    }

    /// Whether to offer input in the Generic category, and whether in HIDC. Both are by default.
    pub fn input_categories(self, generic: bool, hidc: bool) -> Self {
        self.set(|settings| settings.input_categories = (generic, hidc))
    }

    /// Makes this the secondary of two coupled sinks, which takes only sound.
    pub fn secondary(self, is_secondary: bool) -> Self {
        self.set(|settings| {
            settings.role = if is_secondary { Route::Secondary } else { Route::Primary }
        })
    }

    /// Offers no mode with more pixels a picture, or a second.
    pub fn max_mode(self, limit: impl Into<Option<Mode>>) -> Self {
        self.set(|settings| settings.max_mode = limit.into())
    }

    /// The ceiling on the video bitrate, for sources that ask.
    pub fn max_bitrate(self, ceiling: impl Into<Option<Bitrate>>) -> Self {
        self.set(|settings| settings.max_bitrate = ceiling.into())
    }

    /// Offers HDCP.
    pub fn hdcp(self, provider: impl hdcp::Receiver + 'static) -> Self {
        self.set(|settings| settings.hdcp = Some(Arc::new(provider)))
    }

    /// Starts one session with a source, trying its addresses in turn for ten seconds.
    pub fn connect(
        self,
        addresses: impl IntoIterator<Item = SocketAddr>,
    ) -> Result<RemoteSource, Failure> {
        RemoteSource::connect(Arc::new(self.0), addresses.into_iter().collect())
    }
}

impl std::fmt::Debug for Builder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
