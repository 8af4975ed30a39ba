//! The muxer and the demuxer, together and against known bytes.

use bytes::BytesMut;
use wfd_protocol::format::{AudioCodec, AudioFormat, VideoCodec};
use wfd_protocol::hdcp::Counters;
use wfd_protocol::time::Timestamp;
use wfd_protocol::ts::{AccessUnit, Codec, Demuxer, Event, MAX_PES, Muxer, PACKET, Program};
use wfd_tests::properties::program;

const VIDEO: Codec = Codec::Video(VideoCodec::H264);
const AUDIO: Codec = Codec::Audio(AudioCodec::Lpcm);

struct Link(Muxer, Demuxer);

impl Link {
    fn new() -> Self {
        let mut link = Self(Muxer::new(program(AudioFormat::MANDATORY)), Demuxer::default());
        let mut tables = BytesMut::new();
        link.0.write_tables(&mut tables);
        link.receive(&tables, false);
        link
    }

    fn mux(&mut self, unit: &AccessUnit) -> BytesMut {
        let mut stream = BytesMut::new();
        self.0.write_unit(unit, &mut stream);
        stream
    }

    fn receive(&mut self, stream: &[u8], marker: bool) -> Vec<Event> {
        self.1.push(stream, marker);
        std::iter::from_fn(|| self.1.poll_event()).collect()
    }

    fn carry(&mut self, unit: &AccessUnit, marker: bool) -> Vec<Event> {
        let stream = self.mux(unit);
        self.receive(&stream, marker)
    }
}

fn unit(codec: Codec, length: usize) -> AccessUnit {
    let data = (0..length).map(|n| (n % 251) as u8).collect();
    AccessUnit { codec, pts: Some(Timestamp::new(length as u64 * 123_457)), data, protection: None }
}

#[test]
fn every_unit_comes_out_whole_with_its_last_packet() {
    let (mut link, mut random) = (Link::new(), fastrand::Rng::with_seed(1));
    for length in (1..600).chain(65_400..65_600).chain([300_000]) {
        let mut sent = unit(if length < 600 && random.bool() { AUDIO } else { VIDEO }, length);
        sent.protection =
            random.bool().then(|| Counters { stream: random.u32(..), input: random.u64(..) });
        assert_eq!(link.carry(&sent, sent.codec == VIDEO), [Event::Unit(sent)]);
    }
}

#[test]
fn without_a_marker_stuffing_is_learnt_to_end_a_large_picture() {
    let (mut link, large) = (Link::new(), unit(VIDEO, 70_000));
    let counts: Vec<usize> = (0..7).map(|_| link.carry(&large, false).len()).collect();
    assert_eq!(counts, [0, 1, 1, 1, 2, 1, 1]);
}

#[test]
fn a_lost_packet_costs_its_unit_alone_and_a_repeated_one_nothing() {
    let (mut link, picture) = (Link::new(), unit(VIDEO, 2000));
    let stream = link.mux(&picture);
    assert_eq!(
        link.receive(&[&stream[..PACKET], &stream[2 * PACKET..]].concat(), false),
        [Event::Lost(VIDEO)]
    );
    let stream = link.mux(&picture);
    assert_eq!(
        link.receive(&[&stream[..2 * PACKET], &stream[PACKET..]].concat(), false),
        [Event::Unit(picture)]
    );
}

#[test]
fn an_endless_unit_is_dropped_at_the_limit() {
    let mut link = Link::new();
    assert_eq!(link.carry(&unit(VIDEO, MAX_PES + 1000), true), [Event::Oversized(VIDEO)]);
    assert_eq!(link.carry(&unit(AUDIO, 70_000), false), [Event::Oversized(AUDIO)]);
    assert_eq!(link.carry(&unit(VIDEO, 10), true), [Event::Unit(unit(VIDEO, 10))]);
}

#[test]
fn protected_units_have_whole_cipher_blocks_in_every_packet_but_the_last() {
    let protection = Some(Counters { stream: 0, input: 1 });
    let stream = Link::new().mux(&AccessUnit { protection, ..unit(VIDEO, 1000) });
    let payload = |packet: &[u8]| {
        PACKET - 4 - if packet[3] & 0x20 == 0 { 0 } else { 1 + usize::from(packet[4]) }
    };
    // The first has a header of 31 bytes.
    assert_eq!(
        stream.chunks(PACKET).map(payload).collect::<Vec<_>>(),
        [31 + 144, 176, 176, 176, 176, 152]
    );
}

#[test]
fn lpcm_is_type_83_with_a_descriptor_that_can_be_left_out_and_hdcp_is_announced() {
    let has = |program: Program, bytes: &[u8]| {
        let mut tables = BytesMut::new();
        Muxer::new(program).write_tables(&mut tables);
        tables.windows(bytes.len()).any(|window| window == bytes)
    };
    let plain = program(AudioFormat::MANDATORY);
    assert!(has(plain, &[0x83, 0xf1, 0x00, 0xf0, 0x04, 0x83, 0x02, 0x46, 0x2f]));
    assert!(has(Program { lpcm_descriptor: false, ..plain }, &[0x83, 0xf1, 0x00, 0xf0, 0x00]));
    assert!(has(Program { protected: true, ..plain }, b"\x05\x05HDCP\x20") && !has(plain, b"HDCP"));
}

#[test]
fn lpcm_samples_begin_twenty_bytes_into_their_packet() {
    let stream = Link::new().mux(&unit(AUDIO, 1924));
    assert_eq!(
        (stream.len() / PACKET, &stream[4..13]),
        (11, &[0, 0, 1, 0xbd, 0x07, 0x8e, 0x84, 0x80, 7][..])
    );
}

#[test]
fn androids_clock_reference_is_taken() {
    let (mut link, mut clock) = (Link::new(), BytesMut::new());
    link.0.write_clock(Timestamp::new(1 << 20), false, &mut clock);
    (clock[1], clock[10], clock[11]) = (clock[1] | 0x40, 0x7f, 0xff);
    assert_eq!(
        link.receive(&clock, false),
        [Event::Clock { reading: Timestamp::new(1 << 20), discontinuous: false }]
    );
}
