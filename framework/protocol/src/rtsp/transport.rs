//! The `Transport` header of SETUP and its response.

use std::fmt;

use crate::format::Transport;

/// Where RTP goes, and RTCP if it is wanted: ports, or channels when interleaved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ports {
    /// For RTP.
    pub rtp: u16,
    /// For RTCP. Not always the next number.
    pub rtcp: Option<u16>,
}

impl Ports {
    /// The interleaved channels that apply when none are named.
    pub const CHANNELS: Self = Self { rtp: 0, rtcp: Some(1) };

    fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split('-').map(|number| number.trim().parse().ok());
        let rtp = numbers.next()??;
        Some(Self { rtp, rtcp: numbers.next().flatten().filter(|rtcp| ![0, rtp].contains(rtcp)) })
    }
}

impl fmt::Display for Ports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.rtp)?;
        self.rtcp.map_or(Ok(()), |rtcp| write!(f, "-{rtcp}"))
    }
}

/// A `Transport` header. `destination` is never read: media goes only to the RTSP peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TransportHeader {
    /// How RTP travels.
    pub transport: Transport,
    /// The sink's ports, or the channels when interleaved.
    pub client: Option<Ports>,
    /// The source's ports.
    pub server: Option<Ports>,
}

impl TransportHeader {
    /// The first alternative in the header that is unicast RTP over UDP or TCP.
    pub fn parse(value: &str) -> Option<Self> {
        value.to_ascii_lowercase().split(',').find_map(Self::parse_one)
    }

    fn parse_one(value: &str) -> Option<Self> {
        let mut parts = value.split(';').map(str::trim);
        let transport = match parts.next()? {
            "rtp/avp" | "rtp/avp/udp" => Transport::Udp,
            "rtp/avp/tcp" => Transport::Tcp,
            _ => return None,
        };
        let (mut header, mut channels) = (Self { transport, client: None, server: None }, None);
        for part in parts {
            let (name, value) = part.split_once('=').unwrap_or((part, ""));
            match name.trim() {
                "multicast" => return None,
                "client_port" => header.client = Some(Ports::parse(value)?),
                "server_port" => header.server = Ports::parse(value),
                "interleaved" => channels = Some(Ports::parse(value).unwrap_or(Ports::CHANNELS)),
                _ => {}
            }
        }
        match channels.filter(|_| transport == Transport::Tcp) {
            Some(channels) if channels.rtp.max(channels.rtcp.unwrap_or(0)) > 255 => None,
            Some(_) => {
                Some(Self { transport: Transport::Interleaved, client: channels, server: None })
            }
            None => Some(header),
        }
    }
}

impl fmt::Display for TransportHeader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (start, client) = match self.transport {
            Transport::Udp => ("RTP/AVP/UDP;unicast", "client_port"),
            Transport::Tcp => ("RTP/AVP/TCP;unicast", "client_port"),
            Transport::Interleaved => ("RTP/AVP/TCP", "interleaved"),
        };
        f.write_str(start)?;
        [(client, self.client), ("server_port", self.server)].into_iter().try_for_each(
            |(name, ports)| ports.map_or(Ok(()), |ports| write!(f, ";{name}={ports}")),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_forms_are_read_and_written_strictly() {
        let cases = [
            ("RTP/AVP;unicast", "RTP/AVP/UDP;unicast"),
            (
                "rtp/avp/udp; unicast; client_port=5-5;destination=192.0.2.1",
                "RTP/AVP/UDP;unicast;client_port=5",
            ),
            (
                "RTP/AVP/UDP;unicast;client_port=4;server_port=51-53;ssrc=1;mode=\"PLAY\"",
                "RTP/AVP/UDP;unicast;client_port=4;server_port=51-53",
            ),
            (
                "RTP/SAVP;unicast, RTP/AVP/TCP;unicast;client_port=4-5",
                "RTP/AVP/TCP;unicast;client_port=4-5",
            ),
            ("RTP/AVP/TCP;unicast;client_port=4;interleaved=2-3", "RTP/AVP/TCP;interleaved=2-3"),
        ];
        for (loose, strict) in cases {
            assert_eq!(TransportHeader::parse(loose).unwrap().to_string(), strict);
        }
        for refused in [
            "",
            "RAW/RAW/UDP",
            "RTP/AVP;multicast",
            "RTP/AVP;client_port=70000",
            "RTP/AVP/TCP;interleaved=256",
        ] {
            assert_eq!(TransportHeader::parse(refused), None, "{refused}");
        }
    }
}
