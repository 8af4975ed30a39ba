//! `inspect`: what happened in a capture, and why. It reads once, and keeps a bounded amount.

mod account;
mod capture;
mod formats;
mod ladder;
mod media;
mod tcp;
mod verdict;

use std::fs::File;
use std::io::{self, BufWriter};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use etherparse::{LaxNetSlice, LaxSlicedPacket, TcpSlice, TransportSlice};
use wfd_protocol::discovery::mice;
use wfd_protocol::rtsp::{DEFAULT_PORT, Frame};
use wfd_sink::{Failure, FailureKind, Step};

use self::capture::{Flaws, Item};
use self::ladder::Ladder;
use self::media::Media;
use self::tcp::{Connections, Output};

/// When a packet went from where to where. The time is from the capture's first packet.
#[derive(Debug, Clone, Copy)]
struct Passage {
    at: Duration,
    from: SocketAddr,
    to: SocketAddr,
}

#[derive(Clone, Copy)]
enum Answer {
    Accepted,
    Refused,
}

fn hosts(packet: &LaxSlicedPacket<'_>) -> Option<(IpAddr, IpAddr)> {
    match packet.net.as_ref()? {
        LaxNetSlice::Ipv4(ip) => {
            Some((ip.header().source_addr().into(), ip.header().destination_addr().into()))
        }
        LaxNetSlice::Ipv6(ip) => {
            Some((ip.header().source_addr().into(), ip.header().destination_addr().into()))
        }
        _ => None,
    }
}

struct Findings {
    flaws: Flaws,
    ladder: Ladder,
    media: Media,
    connections: Connections,
    /// The last attempt to connect to one of the usual ports, and its answer.
    knock: Option<(SocketAddr, Option<Answer>)>,
    end: Duration,
}

impl Findings {
    fn take_output(&mut self) {
        for (passage, output) in self.connections.drain() {
            match output {
                Output::Frame(Frame::Message(message)) => self.ladder.take(passage, &message),
                Output::Frame(Frame::Interleaved { packet, .. }) => {
                    self.media.take(passage, &packet, "interleaved")
                }
                Output::Frame(Frame::Refused(refusal)) => {
                    self.ladder.take_fault(passage, &refusal.fault)
                }
                Output::Rtp(packet) => self.media.take(passage, &packet, "tcp"),
                Output::Closed => self.ladder.take_close(passage),
            }
        }
    }

    fn take(&mut self, at: Duration, packet: &LaxSlicedPacket<'_>) {
        self.end = self.end.max(at);
        let Some((from, to)) = hosts(packet) else { return };
        let passage = |ports: (u16, u16)| Passage {
            at,
            from: (from, ports.0).into(),
            to: (to, ports.1).into(),
        };
        match &packet.transport {
            // Television by multicast is RTP too.
            Some(TransportSlice::Udp(udp)) if !to.is_multicast() => self.media.take(
                passage((udp.source_port(), udp.destination_port())),
                &Bytes::copy_from_slice(udp.payload()),
                "udp",
            ),
            Some(TransportSlice::Tcp(tcp)) => {
                self.take_segment(passage((tcp.source_port(), tcp.destination_port())), tcp)
            }
            // "Port unreachable", in each version.
            Some(TransportSlice::Icmpv4(icmp)) if (icmp.type_u8(), icmp.code_u8()) == (3, 3) => {
                self.take_rejection(at, icmp.payload())
            }
            Some(TransportSlice::Icmpv6(icmp)) if (icmp.type_u8(), icmp.code_u8()) == (1, 4) => {
                self.take_rejection(at, icmp.payload())
            }
            _ => {}
        }
    }

    /// An ICMP error quotes the datagram that it is about.
    fn take_rejection(&mut self, at: Duration, quote: &[u8]) {
        let Ok(packet) = LaxSlicedPacket::from_ip(quote) else { return };
        if let (Some((_, to)), Some(TransportSlice::Udp(udp))) = (hosts(&packet), &packet.transport)
        {
            self.media.take_rejection(at, (to, udp.destination_port()).into());
        }
    }

    fn take_segment(&mut self, passage: Passage, segment: &TcpSlice<'_>) {
        match &mut self.knock {
            _ if segment.syn()
                && !segment.ack()
                && [DEFAULT_PORT, mice::PORT].contains(&passage.to.port()) =>
            {
                self.knock = Some((passage.to, None))
            }
            Some((port, answer @ None)) if *port == passage.from => {
                *answer = Some(if segment.rst() { Answer::Refused } else { Answer::Accepted })
            }
            _ => {}
        }
        self.connections.take(passage, segment);
        self.take_output();
    }
}

fn failure(what: &str, path: &Path, error: io::Error, remedy: &str) -> Failure {
    Failure::new(
        FailureKind::BadInput,
        Step::Start,
        format!("cannot {what} {}: {error}", path.display()),
        remedy,
    )
}

pub fn run(path: &Path, as_json: bool, extract: Option<&Path>) -> Result<(), Failure> {
    let unreadable = |error| {
        failure(
            "read",
            path,
            error,
            "give a capture such as `tcpdump -i any -w FILE` writes, or a .ts file",
        )
    };
    let unwritable = |error| {
        failure(
            "write",
            extract.unwrap_or(path),
            error,
            "give --extract a new file on a disk with room",
        )
    };
    let capture = capture::open(path).map_err(unreadable)?;
    let output = extract.map(File::create_new).transpose().map_err(unwritable)?.map(BufWriter::new);
    let mut findings = Findings {
        flaws: Flaws::default(),
        ladder: Ladder::default(),
        media: Media::new(output),
        connections: Connections::default(),
        knock: None,
        end: Duration::ZERO,
    };
    let flaws = capture.read(|item| match item {
        Item::Packet(at, packet) => findings.take(at, packet),
        Item::Stream(packets) => findings.media.take_file(packets),
    });
    findings.flaws = flaws;
    findings.connections.finish();
    findings.take_output();
    let written = findings.media.finish();
    wfd_cli::print(if as_json {
        account::json(&findings).to_string()
    } else {
        account::text(&findings)
    });
    written.map_err(unwritable)
}
