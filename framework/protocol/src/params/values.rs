//! The parameters whose values are a word or a few numbers.

use std::fmt;

use crate::format::Transport;

/// `wfd_client_rtp_ports`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RtpPorts {
    pub transport: Transport,
    pub primary: u16,
    /// The secondary sink's RTP port. It is never an RTCP port.
    pub secondary: u16,
}

impl RtpPorts {
    pub fn parse(value: &str) -> Option<Self> {
        let value = value.to_ascii_lowercase();
        let mut words = value.split([';', ' ', '\t']).filter(|word| !word.is_empty());
        let transport = match (words.next()?, words.next()?) {
            ("rtp/avp/udp" | "rtp/avp", "unicast") => Transport::Udp,
            ("rtp/avp/tcp", "unicast") => Transport::Tcp,
            ("rtp/avp/tcp", "interleaved") => {
                return Some(Self { transport: Transport::Interleaved, primary: 0, secondary: 0 });
            }
            _ => return None,
        };
        let mut port = || words.next()?.parse().ok();
        Some(Self { transport, primary: port()?, secondary: port().unwrap_or(0) })
    }
}

impl fmt::Display for RtpPorts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { transport, primary, secondary } = self;
        match transport {
            Transport::Udp => write!(f, "RTP/AVP/UDP;unicast {primary} {secondary} mode=play"),
            Transport::Tcp => write!(f, "RTP/AVP/TCP;unicast {primary} {secondary} mode=play"),
            Transport::Interleaved => f.write_str("RTP/AVP/TCP;interleaved mode=play"),
        }
    }
}

/// The version and the port in a `wfd_content_protection` that offers HDCP 2.
pub(crate) fn read_hdcp_port(value: &str) -> Option<(u8, u16)> {
    let value = value.to_ascii_lowercase();
    let (minor, port) = value.strip_prefix("hdcp2.")?.split_once("port=")?;
    Some((minor.trim().parse().ok()?, port.trim().parse().ok().filter(|port| *port != 0)?))
}

/// Why a 303 response refuses a parameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Syntax = 400,
    NotAdvertised = 404,
    Format = 415,
    ProfileOrLevel = 457,
    Other = 465,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", *self as u16)
    }
}

/// Defines an enum whose variants are single words on the wire.
macro_rules! words {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$variant_meta])* $variant,)* }

        impl $name {
            pub(crate) fn parse(value: &str) -> Option<Self> {
                match &*value.to_ascii_lowercase() {
                    $($word => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $word,)* })
            }
        }
    };
}

words! {
    /// One of two coupled sinks: a sink's role, and where M10 sends the sound.
    Route {
        /// The sink with the picture.
        Primary = "primary",
        /// The audio-only sink.
        Secondary = "secondary",
    }
}

words! {
    /// Microsoft's latency modes, timed from a frame's last packet to its display.
    Latency {
        /// Under 50 ms.
        Low = "low",
        /// Under 100 ms.
        Normal = "normal",
        /// Smooth, and under 500 ms.
        High = "high",
    }
}

/// `wfd_connector_type`: how a sink is attached to its display.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Connector(pub u8);

impl Connector {
    /// VGA.
    pub const VGA: Self = Self(0);
    /// DVI.
    pub const DVI: Self = Self(4);
    /// HDMI, which is also the answer when in doubt.
    pub const HDMI: Self = Self(5);
    /// DisplayPort.
    pub const DISPLAY_PORT: Self = Self(10);

    pub(crate) fn parse(value: &str) -> Option<Self> {
        super::hex(value)?.try_into().ok().map(Self)
    }
}

impl fmt::Display for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}", self.0)
    }
}

/// The code in `microsoft_teardown_reason`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TeardownCode(pub u32);

impl TeardownCode {
    /// The user ended the session. A private code, without the bit that marks an error.
    pub const BY_USER: Self = Self(0x2000_0000);
    /// Something on the sink's own machine failed. A private code.
    pub const LOCAL_FAULT: Self = Self(0xa000_0001);
    /// Audio or video cannot be decoded.
    pub const UNDECODABLE: Self = Self(0xc00d_36cb);
    /// Neither a keep-alive nor RTP came in time.
    pub const TIMED_OUT: Self = Self(0xc00d_4278);
    /// The stream is no transport stream that can be read.
    pub const UNREADABLE: Self = Self(0xc00d_36f0);

    /// Reads the code at the start of a reason.
    pub fn parse(value: &str) -> Option<Self> {
        super::hex(value.split_whitespace().next()?)?.try_into().ok().map(Self)
    }

    /// The codes are Windows result codes, whose top bit marks an error.
    pub fn is_error(self) -> bool {
        self.0 >> 31 == 1
    }
}
