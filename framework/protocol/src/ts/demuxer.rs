//! Transport stream packets to access units, each as soon as its last byte is known to be there.

use std::collections::VecDeque;

use super::psi::{self, SectionBuffer, Streams};
use super::{AccessUnit, Codec, PACKET, PAT_PID, SYNC, pes};
use crate::time::Timestamp;

/// The largest PES packet, in bytes. A 4K key frame at the highest bitrates takes about a third.
pub const MAX_PES: usize = 8 << 20;

/// How many open-ended packets in a row must end at stuffing before stuffing is taken for the end.
const STUFFING_PROOFS: u8 = 4;

/// What a [`Demuxer`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// A whole access unit.
    Unit(AccessUnit),
    /// Part of this stream is missing or invalid.
    Lost(Codec),
    /// A PES packet passed [`MAX_PES`], or 64 KiB of sound, and was dropped.
    Oversized(Codec),
    /// The PMT lists a stream of this type, which is not understood.
    UnknownStream(u8),
    /// A clock reference.
    Clock {
        /// The source's clock when this was sent.
        reading: Timestamp,
        /// Whether the source says that it has jumped.
        discontinuous: bool,
    },
}

struct Packet<'a> {
    pid: u16,
    starts: bool,
    counter: u8,
    adaptation: Option<&'a [u8]>,
    payload: &'a [u8],
}

impl<'a> Packet<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[SYNC, high, _, control], rest) = bytes.split_first_chunk()? else { return None };
        let (adaptation, payload) = match control & 0x20 {
            0 => (None, rest),
            _ => rest[1..]
                .split_at_checked(rest[0].into())
                .map(|(field, payload)| (Some(field), payload))?,
        };
        let payload = if control & 0x10 == 0 { &[] } else { payload };
        let (pid, starts) = (psi::pid_at(&bytes[1..])?, high & 0x40 != 0);
        (high & 0x80 == 0).then_some(Self {
            pid,
            starts,
            counter: control & 15,
            adaptation,
            payload,
        })
    }

    fn flags(&self) -> u8 {
        self.adaptation.and_then(|field| field.first().copied()).unwrap_or(0)
    }

    fn is_discontinuous(&self) -> bool {
        self.flags() & 0x80 != 0
    }

    /// Whether it has an adaptation field that is there only to fill it.
    fn is_stuffed(&self) -> bool {
        self.adaptation.is_some() && self.flags() == 0
    }

    /// Only the base is read. Android garbles the extension.
    fn clock(&self) -> Option<Timestamp> {
        let base = self.adaptation?.get(1..6).filter(|_| self.flags() & 0x10 != 0)?;
        Some(Timestamp::new(base.iter().fold(0, |value, byte| value << 8 | u64::from(*byte)) >> 7))
    }
}

/// Learns whether a source stuffs only the last packet of a PES. If so, an open-ended one need not
/// wait a frame for the next to start.
#[derive(Clone, Copy, PartialEq)]
enum Stuffing {
    Proofs(u8),
    Meaningless,
}

struct Stream {
    codec: Codec,
    pid: u16,
    counter: Option<u8>,
    /// The PES packet so far; empty between packets and after a loss.
    partial: Vec<u8>,
    stuffing: Stuffing,
    last_was_stuffed: bool,
    /// Whether the last packet was closed on a hint, which more payload would prove wrong.
    closed_early: bool,
}

impl Stream {
    fn new((codec, pid): (Codec, u16)) -> Self {
        let stuffing = Stuffing::Proofs(0);
        Self {
            codec,
            pid,
            counter: None,
            partial: Vec::new(),
            stuffing,
            last_was_stuffed: false,
            closed_early: false,
        }
    }

    fn is_open_ended(&self) -> bool {
        self.partial.len() >= pes::PREFIX && pes::stated_length(&self.partial).is_none()
    }

    fn lose(&mut self, events: &mut VecDeque<Event>) {
        (self.partial, self.last_was_stuffed, self.closed_early) = (Vec::new(), false, false);
        events.push_back(Event::Lost(self.codec));
    }

    fn finish(&mut self, events: &mut VecDeque<Event>) {
        let unit = pes::read(self.codec, std::mem::take(&mut self.partial).into());
        events.push_back(unit.map_or(Event::Lost(self.codec), Event::Unit));
    }

    fn push(&mut self, packet: &Packet<'_>, events: &mut VecDeque<Event>) {
        match self.counter.replace(packet.counter).filter(|_| !packet.is_discontinuous()) {
            Some(last) if last == packet.counter && !packet.starts => return,
            Some(last) if (last + 1) & 15 != packet.counter => self.lose(events),
            _ => {}
        }
        self.learn(packet);
        if packet.starts && self.is_open_ended() {
            self.finish(events);
        } else if (packet.starts && !self.partial.is_empty())
            || (!packet.starts && self.closed_early)
        {
            self.lose(events);
        }
        self.closed_early = false;
        if !packet.starts && self.partial.is_empty() {
            return;
        }
        // Only video may be open-ended, so sound is never longer than its 16-bit length allows.
        let limit =
            if matches!(self.codec, Codec::Video(_)) { MAX_PES } else { (1 << 16) + 2 * PACKET };
        if self.partial.len() + packet.payload.len() > limit {
            self.partial = Vec::new();
            return events.push_back(Event::Oversized(self.codec));
        }
        if packet.starts {
            self.partial.reserve(
                pes::stated_length(packet.payload).map_or(1 << 16, |length| length + PACKET),
            );
        }
        self.partial.extend(packet.payload);
        match pes::stated_length(&self.partial) {
            Some(length) if self.partial.len() >= length => {
                self.partial.truncate(length);
                self.finish(events);
            }
            _ if packet.is_stuffed() && self.stuffing == Stuffing::Proofs(STUFFING_PROOFS) => {
                self.close_early(events)
            }
            _ => {}
        }
    }

    fn learn(&mut self, packet: &Packet<'_>) {
        self.stuffing = match (
            self.stuffing,
            std::mem::replace(&mut self.last_was_stuffed, packet.is_stuffed()),
        ) {
            (_, true) if !packet.starts => Stuffing::Meaningless,
            // HDCP's alignment stuffs every packet.
            _ if packet.starts && pes::has_extension(packet.payload) => Stuffing::Meaningless,
            (Stuffing::Proofs(count), true) if self.is_open_ended() => {
                Stuffing::Proofs((count + 1).min(STUFFING_PROOFS))
            }
            (unchanged, _) => unchanged,
        };
    }

    fn close_early(&mut self, events: &mut VecDeque<Event>) {
        if self.is_open_ended() {
            self.finish(events);
            self.closed_early = true;
        }
    }
}

/// Reads the first video and the first audio stream of the first program, wherever the tables put
/// them.
#[derive(Default)]
pub struct Demuxer {
    pat: SectionBuffer,
    pmt: SectionBuffer,
    pmt_pid: Option<u16>,
    listed: Streams,
    video: Option<Stream>,
    audio: Option<Stream>,
    events: VecDeque<Event>,
    pictures_begun: u64,
}

impl Demuxer {
    /// The pictures whose first packet has come, whole or not.
    pub fn pictures_begun(&self) -> u64 {
        self.pictures_begun
    }

    /// A new demuxer that knows the streams which this one has found, if it has found any.
    pub fn primed(&self) -> Option<Self> {
        if self.listed.known.is_empty() {
            return None;
        }
        let mut fresh = Self { pmt_pid: self.pmt_pid, ..Self::default() };
        fresh.follow(self.listed.clone());
        Some(fresh)
    }

    /// Takes the packets of one RTP payload. `ends_frame` says that it holds a picture's last byte.
    pub fn push(&mut self, packets: &[u8], ends_frame: bool) {
        let known = self.events.len();
        for packet in packets.chunks_exact(PACKET).filter_map(Packet::parse) {
            self.push_packet(&packet);
        }
        // If a picture has ended here already, what is open is the start of the next.
        let is_picture =
            |event: &Event| matches!(event, Event::Unit(AccessUnit { codec: Codec::Video(_), .. }));
        if let Some(video) = &mut self.video
            && ends_frame
            && !self.events.range(known..).any(is_picture)
        {
            video.close_early(&mut self.events);
        }
    }

    /// Packets have been lost, perhaps so many that the continuity counters would not show it.
    pub fn gap(&mut self) {
        for stream in self.video.iter_mut().chain(&mut self.audio) {
            stream.counter = None;
            stream.lose(&mut self.events);
        }
    }

    /// The stream has stopped: gives up an open-ended picture that looks complete.
    pub fn flush(&mut self) {
        if let Some(video) = self.video.as_mut().filter(|video| video.last_was_stuffed) {
            video.close_early(&mut self.events);
        }
    }

    /// The next thing found. Drain this after every other call.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn push_packet(&mut self, packet: &Packet<'_>) {
        if let Some(reading) = packet.clock().filter(|_| packet.pid == self.listed.pcr_pid) {
            self.events
                .push_back(Event::Clock { reading, discontinuous: packet.is_discontinuous() });
        }
        if packet.payload.is_empty() {
            return;
        }
        if packet.pid == PAT_PID {
            let section = self.pat.push(packet.starts, packet.payload);
            self.pmt_pid = section.as_deref().and_then(psi::read_pat).or(self.pmt_pid);
        } else if Some(packet.pid) == self.pmt_pid {
            let streams =
                self.pmt.push(packet.starts, packet.payload).as_deref().and_then(psi::read_pmt);
            if let Some(streams) = streams.filter(|streams| *streams != self.listed) {
                self.follow(streams);
            }
        } else if let Some(stream) =
            self.video.iter_mut().chain(&mut self.audio).find(|s| s.pid == packet.pid)
        {
            self.pictures_begun +=
                u64::from(packet.starts && matches!(stream.codec, Codec::Video(_)));
            stream.push(packet, &mut self.events);
        }
    }

    fn follow(&mut self, streams: Streams) {
        for (stream, is_video) in [(&mut self.video, true), (&mut self.audio, false)] {
            let listed = streams
                .known
                .iter()
                .find(|(codec, _)| matches!(codec, Codec::Video(_)) == is_video)
                .copied();
            if listed != stream.as_ref().map(|stream| (stream.codec, stream.pid)) {
                *stream = listed.map(Stream::new);
            }
        }
        self.events.extend(streams.unknown_types.first().copied().map(Event::UnknownStream));
        self.listed = streams;
    }
}
