//! The RTP streams of a capture, and what is in them.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::SocketAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_protocol::elementary::{AudioFramer, is_entry_point};
use wfd_protocol::format::{AudioCodec, Size, VideoCodec};
use wfd_protocol::rtp::{Ordered, Packet, Reorderer};
use wfd_protocol::sequence::picture_size;
use wfd_protocol::time::Timestamp;
use wfd_protocol::ts::{Codec, Demuxer, Event};

use super::Passage;

/// Past this many streams, the one that has been silent longest is closed.
const MAX_OPEN: usize = 4;
const MAX_TIMES: usize = 4096;
pub const LONG_SILENCE: Duration = Duration::from_secs(2);
const MAX_EARLY: usize = 2 << 20;
/// The longest that a sink waits for a repair.
const PATIENCE: Duration = Duration::from_millis(400);
/// How long the stream that is being extracted has to be silent for another to take its place.
const HANDOVER: Duration = Duration::from_millis(500);

/// The sums over all streams, and the last one's formats.
#[derive(Default)]
pub struct Figures {
    pub streams: u64,
    pub transport: Option<&'static str>,
    pub packets: u64,
    pub packets_lost: u64,
    pub packets_recovered: u64,
    pub packets_discarded: u64,
    pub bytes: u64,
    pub seconds: f64,
    /// RFC 3550's, at its greatest.
    pub jitter_ms: f64,
    pub longest_gap_ms: f64,
    pub frames: u64,
    pub frames_whole: u64,
    pub key_frames: u64,
    pub audio_frames: u64,
    pub breaks: u64,
    pub is_protected: bool,
    pub video: Option<VideoCodec>,
    pub audio: Option<AudioCodec>,
    pub size: Option<Size>,
    /// How often each rate was seen between two pictures.
    rates: BTreeMap<u32, u64>,
}

impl Figures {
    pub fn frame_rate(&self) -> Option<u32> {
        self.rates.iter().max_by_key(|(_, count)| **count).map(|(rate, _)| *rate)
    }
}

#[derive(Default)]
struct Content {
    demuxer: Demuxer,
    /// What has come before the first tables, which is read again after them.
    early: Vec<u8>,
    is_primed: bool,
    framer: AudioFramer,
    last_picture: Option<Timestamp>,
    last_clock: Option<Timestamp>,
    /// By the stream's own clock.
    seconds: f64,
}

impl Content {
    fn push(&mut self, packets: &[u8]) {
        self.demuxer.push(packets, false);
        if self.is_primed {
            return;
        }
        if self.early.len() > MAX_EARLY {
            self.early.clear();
        }
        self.early.extend(packets);
        if let Some(primed) = self.demuxer.primed() {
            (self.demuxer, self.is_primed) = (primed, true);
            self.demuxer.push(&std::mem::take(&mut self.early), false);
        }
    }

    fn read(&mut self, figures: &mut Figures) {
        while let Some(event) = self.demuxer.poll_event() {
            match event {
                Event::Unit(unit) if unit.protection.is_some() => figures.is_protected = true,
                Event::Unit(unit) => match unit.codec {
                    Codec::Audio(codec) => {
                        figures.audio = Some(codec);
                        figures.audio_frames += self.framer.push(codec, unit.data).len() as u64;
                    }
                    Codec::Video(codec) => {
                        (figures.video, figures.frames_whole) =
                            (Some(codec), figures.frames_whole + 1);
                        if is_entry_point(codec, &unit.data) {
                            (figures.key_frames, figures.size) = (
                                figures.key_frames + 1,
                                picture_size(codec, &unit.data).or(figures.size),
                            );
                        }
                        let interval = unit
                            .pts
                            .zip(std::mem::replace(&mut self.last_picture, unit.pts))
                            .and_then(|(now, before)| now.since(before));
                        let rate = interval
                            .map(|interval| interval.as_secs_f64().recip().round() as u32)
                            .filter(|rate| (1..=240).contains(rate));
                        rate.into_iter()
                            .for_each(|rate| *figures.rates.entry(rate).or_default() += 1);
                    }
                },
                Event::Clock { reading, .. } => {
                    self.seconds += self
                        .last_clock
                        .replace(reading)
                        .and_then(|before| reading.since(before))
                        .map(|step| step.as_secs_f64())
                        .filter(|step| *step < 1.0)
                        .unwrap_or(0.0)
                }
                Event::Lost(_) | Event::Oversized(_) => figures.breaks += 1,
                Event::UnknownStream(_) => {}
            }
        }
    }

    fn close(mut self, figures: &mut Figures) -> f64 {
        self.demuxer.flush();
        self.read(figures);
        figures.frames += self.demuxer.pictures_begun();
        self.seconds
    }
}

struct Stream {
    first: Passage,
    ssrc: u32,
    reorderer: Reorderer,
    content: Content,
    /// The last packet's arrival and RTP time.
    last: (Duration, u32),
    jitter: f64,
    is_extracted: bool,
}

pub struct Media {
    pub figures: Figures,
    /// The last stretches of time in which media flowed without a long silence.
    pub stretches: VecDeque<Range<Duration>>,
    /// When a stream's port was last said to be unreachable.
    pub rejections: VecDeque<Duration>,
    open: Vec<Stream>,
    file: Content,
    origin: Instant,
    output: io::Result<Option<BufWriter<File>>>,
}

fn write(output: &mut io::Result<Option<BufWriter<File>>>, data: &[u8]) {
    if let Ok(Some(file)) = output
        && let Err(error) = file.write_all(data)
    {
        *output = Err(error);
    }
}

impl Media {
    pub fn new(output: Option<BufWriter<File>>) -> Self {
        Self {
            figures: Figures::default(),
            stretches: VecDeque::new(),
            rejections: VecDeque::new(),
            open: Vec::new(),
            file: Content::default(),
            origin: Instant::now(),
            output: Ok(output),
        }
    }

    fn read_ordered(&mut self, at: usize) {
        let stream = &mut self.open[at];
        while let Some(item) = stream.reorderer.poll() {
            match item {
                Ordered::Packet(packet) => {
                    stream.is_extracted.then(|| write(&mut self.output, &packet.payload));
                    stream.content.push(&packet.payload);
                }
                Ordered::Gap => stream.content.demuxer.gap(),
            }
            stream.content.read(&mut self.figures);
        }
    }

    fn close_first(&mut self) {
        self.open[0].reorderer.flush();
        self.read_ordered(0);
        let (stream, figures) = (self.open.remove(0), &mut self.figures);
        let counts = stream.reorderer.counts();
        figures.packets += counts.packets;
        figures.packets_lost += counts.lost;
        figures.packets_recovered += counts.recovered;
        figures.packets_discarded += counts.discarded;
        figures.bytes += counts.bytes;
        figures.seconds += stream.last.0.saturating_sub(stream.first.at).as_secs_f64();
        stream.content.close(figures);
    }

    fn stream_of(&mut self, passage: Passage, packet: &Packet) -> Stream {
        let is_same = |own: &Stream| {
            (own.first.from.ip(), own.first.to.ip(), own.ssrc)
                == (passage.from.ip(), passage.to.ip(), packet.ssrc)
        };
        // Some sources use one SSRC for every session.
        let is_new_session =
            |own: &Stream| own.first.from != passage.from && own.last.0 + HANDOVER < passage.at;
        if let Some(at) = self.open.iter().position(|own| is_same(own) && !is_new_session(own)) {
            return self.open.remove(at);
        }
        while self.open.len() == MAX_OPEN || self.open.iter().any(is_same) {
            self.close_first();
        }
        let mut reorderer = Reorderer::default();
        reorderer.set_patience(PATIENCE);
        self.figures.streams += 1;
        Stream {
            first: passage,
            ssrc: packet.ssrc,
            reorderer,
            content: Content::default(),
            last: (passage.at, packet.timestamp),
            jitter: 0.0,
            is_extracted: false,
        }
    }

    pub fn take(&mut self, passage: Passage, datagram: &Bytes, transport: &'static str) {
        let is_stream = |packet: &Packet| {
            packet.payload.iter().step_by(wfd_protocol::ts::PACKET).all(|byte| *byte == 0x47)
                && matches!(datagram[1] & 0x7f, 33 | 96..)
        };
        let (Some(packet), Some(now)) = (
            Packet::parse(datagram).filter(is_stream),
            self.origin.checked_add(passage.at.min(Duration::from_secs(1 << 32))),
        ) else {
            return;
        };
        let (mut stream, figures) = (self.stream_of(passage, &packet), &mut self.figures);
        self.open
            .iter_mut()
            .for_each(|other| other.is_extracted &= passage.at < other.last.0 + HANDOVER);
        stream.is_extracted = self.open.iter().all(|other| !other.is_extracted);

        let gap = passage.at.saturating_sub(stream.last.0).as_secs_f64() * 1e3;
        // A packet that is sent again keeps its time, and so says nothing of the link's.
        if let sent @ 0.. = packet.timestamp.wrapping_sub(stream.last.1) as i32 {
            stream.jitter += ((gap - f64::from(sent) / 90.0).abs() - stream.jitter) / 16.0;
            stream.last = (passage.at, packet.timestamp);
        } else if gap > PATIENCE.as_secs_f64() * 1e3 {
            stream.last = (passage.at, packet.timestamp);
        }
        (figures.transport, figures.jitter_ms, figures.longest_gap_ms) = (
            Some(transport),
            figures.jitter_ms.max(stream.jitter),
            figures.longest_gap_ms.max(gap),
        );
        match self.stretches.back_mut().filter(|last| passage.at < last.end + LONG_SILENCE) {
            Some(last) => last.end = last.end.max(passage.at),
            None => self.stretches.push_back(passage.at..passage.at),
        }
        self.stretches.drain(..self.stretches.len().saturating_sub(MAX_TIMES));
        stream.reorderer.handle_timeout(now);
        stream.reorderer.push(packet, now);
        self.open.push(stream);
        self.read_ordered(self.open.len() - 1);
    }

    pub fn take_rejection(&mut self, at: Duration, port: SocketAddr) {
        self.rejections
            .extend(self.open.iter().any(|stream| stream.first.to == port).then_some(at));
        self.rejections.drain(..self.rejections.len().saturating_sub(MAX_TIMES));
    }

    pub fn take_file(&mut self, packets: &[u8]) {
        write(&mut self.output, packets);
        self.figures.bytes += packets.len() as u64;
        self.file.push(packets);
        self.file.read(&mut self.figures);
    }

    pub fn finish(&mut self) -> io::Result<()> {
        while !self.open.is_empty() {
            self.close_first();
        }
        self.figures.seconds += std::mem::take(&mut self.file).close(&mut self.figures);
        std::mem::replace(&mut self.output, Ok(None))?.map_or(Ok(()), |mut file| file.flush())
    }
}
