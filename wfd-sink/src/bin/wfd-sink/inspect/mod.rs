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
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};
use wfd_protocol::rtsp::Frame;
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

struct Findings {
    flaws: Flaws,
    ladder: Ladder,
    media: Media,
    connections: Connections,
    /// ICMP's "port unreachable".
    closed_ports: u64,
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
        let (from, to): (std::net::IpAddr, std::net::IpAddr) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            _ => return,
        };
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
                self.connections.take(passage((tcp.source_port(), tcp.destination_port())), tcp);
                self.take_output();
            }
            Some(TransportSlice::Icmpv4(icmp)) => {
                self.closed_ports += u64::from((icmp.type_u8(), icmp.code_u8()) == (3, 3))
            }
            Some(TransportSlice::Icmpv6(icmp)) => {
                self.closed_ports += u64::from((icmp.type_u8(), icmp.code_u8()) == (1, 4))
            }
            _ => {}
        }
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
        closed_ports: 0,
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
