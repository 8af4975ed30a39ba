//! TCP segments to RTSP messages and RTP packets, on any port and from any point in a stream.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use bytes::{Buf, Bytes, BytesMut};
use etherparse::TcpSlice;
use wfd_protocol::rtsp::{Decoder, Frame};
use wfd_protocol::ts::PACKET;

use super::Passage;

/// Past this many directions, the quarter that has been silent longest is forgotten, strangers first.
const MAX_FLOWS: usize = 2048;
/// How much is searched for something known, and how much of that is kept for the next segment.
const SEARCH: (usize, usize) = (256 << 10, 512);
/// The bytes that may wait behind a hole, in one flow and in all, before it is taken to be for good.
const MAX_EARLY: (usize, usize) = (2 << 20, 16 << 20);

pub enum Output {
    Frame(Frame),
    Rtp(Bytes),
    Closed,
}

#[derive(Default)]
enum Content {
    #[default]
    Unknown,
    Rtsp(Box<Decoder>),
    /// RFC 4571.
    Rtp,
    Other,
}

/// Whether this begins with a length and an RTP packet of a transport stream.
fn is_framed_rtp(bytes: &[u8]) -> bool {
    matches!(bytes, &[high, low, 0x80, _, _, _, _, _, _, _, _, _, _, _, 0x47, ..] if usize::from(u16::from_be_bytes([high, low])) % PACKET == 12)
}

fn recognise(bytes: &[u8]) -> Option<(usize, Content)> {
    let rtsp = |at| Some((at, Content::Rtsp(Box::default())));
    (0..bytes.len()).find_map(|at| match &bytes[at..] {
        [b'$', _, rest @ ..] if is_framed_rtp(rest) => rtsp(at),
        rest if is_framed_rtp(rest) => Some((at, Content::Rtp)),
        rest if rest.starts_with(b"RTSP/1.0 ") => rtsp(at),
        rest if rest.starts_with(b" RTSP/1.0") => {
            let uri = bytes[..at].iter().rposition(|byte| *byte == b' ')?;
            rtsp(
                bytes[..uri]
                    .iter()
                    .rposition(|byte| !byte.is_ascii_uppercase() && *byte != b'_')
                    .map_or(0, |before| before + 1),
            )
        }
        _ => None,
    })
}

/// One direction of a connection.
#[derive(Default)]
struct Flow {
    /// The next sequence number, widened so that it does not wrap.
    next: u64,
    first: Option<u32>,
    early: BTreeMap<u64, (Passage, Vec<u8>)>,
    early_bytes: usize,
    content: Content,
    was_known: bool,
    searched: usize,
    input: BytesMut,
    last_used: u64,
}

impl Flow {
    fn read(&mut self, passage: Passage, data: &[u8], outputs: &mut Vec<(Passage, Output)>) {
        self.input.extend_from_slice(data);
        if matches!(self.content, Content::Unknown) {
            self.searched += data.len();
            let gives_up = self.searched > SEARCH.0 && !self.was_known;
            let nothing = (
                self.input.len().saturating_sub(SEARCH.1),
                if gives_up { Content::Other } else { Content::Unknown },
            );
            let (start, content) = recognise(&self.input).unwrap_or(nothing);
            self.input.advance(start);
            self.content = content;
        }
        match &mut self.content {
            Content::Rtsp(decoder) => outputs.extend(
                std::iter::from_fn(|| decoder.decode(&mut self.input))
                    .map(|frame| (passage, Output::Frame(frame))),
            ),
            Content::Rtp => outputs.extend(
                std::iter::from_fn(|| wfd_network::read_prefixed(&mut self.input))
                    .map(|packet| (passage, Output::Rtp(packet))),
            ),
            // A copy, so that a large segment's memory is let go of.
            Content::Unknown => return self.input = BytesMut::from(&self.input[..]),
            Content::Other => return self.input = BytesMut::new(),
        }
        self.was_known = true;
    }

    /// Reads what is in order, and goes past holes until no more than `room` waits.
    fn advance(&mut self, room: usize, outputs: &mut Vec<(Passage, Output)>) {
        while let Some(entry) = self
            .early
            .first_entry()
            .filter(|entry| *entry.key() <= self.next || self.early_bytes > room)
        {
            let (start, (passage, data)) = entry.remove_entry();
            self.early_bytes -= cost(&data);
            if start > self.next && !matches!(self.content, Content::Other) {
                (self.content, self.input) = Default::default();
            }
            let seen = self.next.saturating_sub(start) as usize;
            self.next = self.next.max(start + data.len() as u64);
            self.read(passage, data.get(seen..).unwrap_or_default(), outputs);
        }
    }
}

fn cost(data: &[u8]) -> usize {
    data.len() + 128
}

#[derive(Default)]
pub struct Connections {
    flows: HashMap<(SocketAddr, SocketAddr), Flow>,
    early_bytes: usize,
    segments: u64,
    outputs: Vec<(Passage, Output)>,
}

impl Connections {
    fn forget(&mut self, key: (SocketAddr, SocketAddr)) {
        if let Some(mut flow) = self.flows.remove(&key) {
            self.early_bytes -= flow.early_bytes;
            flow.advance(0, &mut self.outputs);
        }
    }

    pub fn take(&mut self, passage: Passage, segment: &TcpSlice<'_>) {
        let (key, number, data) = (
            (passage.from, passage.to),
            segment.sequence_number().wrapping_add(segment.syn().into()),
            segment.payload(),
        );
        if segment.syn() && self.flows.get(&key).is_some_and(|flow| flow.first != Some(number)) {
            self.forget(key);
        }
        if self.flows.len() >= MAX_FLOWS {
            let mut by_worth: Vec<_> = self
                .flows
                .iter()
                .map(|(key, flow)| (flow.was_known, flow.last_used, *key))
                .collect();
            by_worth.sort();
            by_worth[..MAX_FLOWS / 4].iter().for_each(|(.., key)| self.forget(*key));
        }
        let flow = self.flows.entry(key).or_insert_with(|| Flow {
            next: 1 << 32 | u64::from(number),
            first: Some(number),
            ..Flow::default()
        });
        (self.segments, flow.last_used, self.early_bytes) =
            (self.segments + 1, self.segments, self.early_bytes - flow.early_bytes);
        let start =
            flow.next.saturating_add_signed((number.wrapping_sub(flow.next as u32) as i32).into());
        if !matches!(flow.content, Content::Other)
            && flow.early.get(&start).map_or(0, |(_, known)| known.len()) < data.len()
        {
            flow.early_bytes += cost(data);
            flow.early_bytes -= flow
                .early
                .insert(start, (passage, data.to_vec()))
                .map_or(0, |(_, shorter)| cost(&shorter));
        }
        flow.advance(
            MAX_EARLY.0.min(MAX_EARLY.1.saturating_sub(self.early_bytes)),
            &mut self.outputs,
        );
        self.early_bytes += flow.early_bytes;
        self.outputs.extend((segment.fin() || segment.rst()).then_some((passage, Output::Closed)));
    }

    pub fn finish(&mut self) {
        self.flows.values_mut().for_each(|flow| flow.advance(0, &mut self.outputs));
    }

    pub fn drain(&mut self) -> Vec<(Passage, Output)> {
        std::mem::take(&mut self.outputs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(segments: &[(u32, &[u8])]) -> Vec<Frame> {
        let (mut connections, address) = (Connections::default(), ([192, 0, 2, 1], 1).into());
        for (number, (sequence, data)) in segments.iter().enumerate() {
            let header = etherparse::TcpHeader {
                sequence_number: *sequence,
                syn: number == 0,
                ..Default::default()
            };
            let bytes = [&header.to_bytes()[..], data].concat();
            connections.take(
                Passage { at: Default::default(), from: address, to: address },
                &TcpSlice::from_slice(&bytes).unwrap(),
            );
        }
        connections.finish();
        connections
            .drain()
            .into_iter()
            .filter_map(
                |(_, output)| if let Output::Frame(frame) = output { Some(frame) } else { None },
            )
            .collect()
    }

    #[test]
    fn segments_may_be_split_repeated_overlapping_and_out_of_order_across_the_wrap() {
        let text = b"end of something\r\nOPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n$\x00\x00\x02abRTSP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi";
        let origin = u32::MAX - 40;
        let whole = read(&[(origin - 1, &[]), (origin, text)]);
        assert_eq!(whole.len(), 3);
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut segments: Vec<_> = (0..text.len())
                .map(|at| {
                    (
                        origin.wrapping_add(at as u32),
                        &text[at..text.len().min(at + random.usize(1..9))],
                    )
                })
                .collect();
            random.shuffle(&mut segments);
            segments.insert(0, (origin - 1, &[]));
            assert_eq!(read(&segments), whole, "seed {seed}");
        }
    }
}
