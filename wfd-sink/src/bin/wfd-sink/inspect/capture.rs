//! Capture files and their link layers.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use std::time::Duration;

use etherparse::{EtherType, LaxSlicedPacket};
use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};
use wfd_protocol::ts::PACKET;

const SYNC: u8 = 0x47;

pub enum Item<'a> {
    Packet(Duration, &'a LaxSlicedPacket<'a>),
    /// Whole packets of a plain transport stream.
    Stream(&'a [u8]),
}

/// What is wrong with the capture itself.
#[derive(Default)]
pub struct Flaws {
    /// How many packets were cut short, and the most that was kept of one.
    pub snapped: (u64, usize),
    pub is_cut_off: bool,
    pub unknown_link: Option<DataLink>,
}

pub enum Capture {
    Pcap(PcapReader<Box<dyn Read>>),
    PcapNg(PcapNgReader<Box<dyn Read>>),
    Stream(Box<dyn Read>),
}

/// The first bytes, and a reader that still has them.
fn peek(mut input: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    if let (Err(error), true) =
        (input.by_ref().take(5 * PACKET as u64).read_to_end(&mut head), head.is_empty())
    {
        return Err(error);
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// Where the first of several transport packets in a row begins.
fn stream_start(bytes: &[u8]) -> Option<usize> {
    (0..PACKET.min(bytes.len().saturating_sub(PACKET)))
        .find(|at| bytes[*at..].iter().step_by(PACKET).take(4).all(|byte| *byte == SYNC))
}

pub fn open(path: &Path) -> io::Result<Capture> {
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(BufReader::new(File::open(path)?))
    };
    let (mut head, mut input) = peek(input)?;
    if head.starts_with(&[0x1f, 0x8b]) {
        (head, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
    }
    match head[..] {
        [] => Err(io::Error::other("it is empty")),
        [0x0a, 0x0d, 0x0d, 0x0a, ..] => {
            PcapNgReader::new(input).map(Capture::PcapNg).map_err(io::Error::other)
        }
        [0xa1, 0xb2, 0xcd, 0x34, ..] | [0x34, 0xcd, 0xb2, 0xa1, ..] => {
            Err(io::Error::other("it is a modified pcap; convert it with `editcap -F pcapng`"))
        }
        [0xa1, 0xb2, ..] | [_, _, 0xb2, 0xa1, ..] => {
            PcapReader::new(input).map(Capture::Pcap).map_err(io::Error::other)
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', ..]
        | [b'P', b'K', 3, 4, ..]
        | [b'B', b'Z', b'h', ..]
        | [4, 0x22, 0x4d, 0x18, ..] => {
            Err(io::Error::other("it is compressed, and not by gzip; unpack it first"))
        }
        _ if stream_start(&head).is_some() => Ok(Capture::Stream(input)),
        _ => Err(io::Error::other("it is neither pcap, pcapng nor a transport stream")),
    }
}

struct Slicer<Take> {
    take: Take,
    first: Option<Duration>,
    flaws: Flaws,
}

impl<Take: FnMut(Item<'_>)> Slicer<Take> {
    fn slice(&mut self, link: DataLink, time: Duration, data: &[u8], whole_length: u32) {
        let typed = |at: usize, header: usize| {
            Some(LaxSlicedPacket::from_ether_type(
                EtherType(u16::from_be_bytes(*data.get(at..)?.first_chunk()?)),
                data.get(header..)?,
            ))
        };
        let ip = |header: usize| LaxSlicedPacket::from_ip(data.get(header..)?).ok();
        // The numbers of tcpdump.org's list of link types.
        let packet = match u32::from(link) {
            1 => typed(12, 14),
            113 => typed(14, 16),
            276 => typed(0, 20),
            12 | 14 | 101 | 228 | 229 => ip(0),
            0 | 108 => ip(4),
            _ => return self.flaws.unknown_link = Some(link),
        };
        let at = time.saturating_sub(*self.first.get_or_insert(time));
        // Taking a link layer off leaves the stated length as it was, so the IP header has the last word.
        let is_whole = packet
            .as_ref()
            .and_then(LaxSlicedPacket::ip_payload)
            .is_some_and(|payload| !payload.incomplete);
        if data.len() < whole_length as usize && !is_whole {
            self.flaws.snapped = (self.flaws.snapped.0 + 1, self.flaws.snapped.1.max(data.len()));
        }
        packet.iter().for_each(|packet| (self.take)(Item::Packet(at, packet)));
    }

    /// Returns whether the file ends where a packet does.
    fn read_pcap(&mut self, mut reader: PcapReader<Box<dyn Read>>) -> bool {
        let header = reader.header();
        let unit = if header.ts_resolution == PcapTsResolution::MicroSecond { 1000 } else { 1 };
        while let Some(packet) = reader.next_raw_packet() {
            let Ok(packet) = packet else { return false };
            let time = Duration::from_secs(packet.ts_sec.into())
                + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
            self.slice(header.datalink, time, &packet.data, packet.orig_len);
        }
        true
    }

    fn read_pcapng(&mut self, mut reader: PcapNgReader<Box<dyn Read>>) -> bool {
        while let Some(block) = reader.next_block() {
            let Ok((block, state)) = block else { return false };
            let (interface, time, data, length) = match &block {
                Block::EnhancedPacket(packet) => {
                    (packet.interface_id, packet.timestamp, &packet.data, packet.original_len)
                }
                Block::SimplePacket(packet) => {
                    (0, Duration::ZERO, &packet.data, packet.original_len)
                }
                _ => continue,
            };
            state
                .interfaces()
                .get(interface as usize)
                .into_iter()
                .for_each(|own| self.slice(own.linktype, time, data, length));
        }
        true
    }

    fn read_stream(&mut self, mut input: Box<dyn Read>) -> bool {
        let mut waiting = Vec::new();
        loop {
            let read = input.by_ref().take(1 << 16).read_to_end(&mut waiting);
            let mut rest = &waiting[..];
            while rest.len() >= PACKET {
                let whole =
                    rest.chunks_exact(PACKET).take_while(|packet| packet[0] == SYNC).count()
                        * PACKET;
                (self.take)(Item::Stream(&rest[..whole]));
                rest =
                    &rest[if whole > 0 { whole } else { stream_start(rest).unwrap_or(PACKET) }..];
            }
            waiting = rest.to_vec();
            if !matches!(read, Ok(1..)) {
                return read.is_ok() && waiting.is_empty();
            }
        }
    }
}

impl Capture {
    /// Reads as far as the file is sound.
    pub fn read(self, take: impl FnMut(Item<'_>)) -> Flaws {
        let mut slicer = Slicer { take, first: None, flaws: Flaws::default() };
        let is_whole = match self {
            Self::Pcap(reader) => slicer.read_pcap(reader),
            Self::PcapNg(reader) => slicer.read_pcapng(reader),
            Self::Stream(input) => slicer.read_stream(input),
        };
        Flaws { is_cut_off: !is_whole, ..slicer.flaws }
    }
}
