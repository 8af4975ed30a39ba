//! Valid inputs, which the property tests damage and the fuzzer starts from.

use std::time::{Duration, Instant, SystemTime};

use bytes::BytesMut;
use wfd_protocol::elementary::adts_header;
use wfd_protocol::format::{AudioCodec, VideoCodec};
use wfd_protocol::hdcp::Counters;
use wfd_protocol::params::AUDIO_FORMATS;
use wfd_protocol::rtp::{Packet, Packetizer, ReceiverReports, Reorderer, SenderReports};
use wfd_protocol::time::Timestamp;
use wfd_protocol::ts::{AccessUnit, Codec, Muxer};

use crate::{Pair, Side, Wire, properties};

/// A fuzz target's name, its property, and its samples.
pub type Target = (&'static str, fn(&[u8]), Vec<Vec<u8>>);

fn messages(part: fn(&Wire) -> String) -> Vec<Vec<u8>> {
    let mut pair = Pair::default();
    let parts = pair.run(20.0).transcript.iter().map(|(_, wire)| part(wire).into_bytes());
    parts.filter(|part| !part.is_empty()).collect()
}

fn transport_stream() -> Vec<u8> {
    let (mut muxer, mut stream) =
        (Muxer::new(properties::program(AUDIO_FORMATS[2])), BytesMut::from(&[2][..]));
    muxer.write_tables(&mut stream);
    muxer.write_clock(Timestamp::new(0), false, &mut stream);
    let picture = (Codec::Video(VideoCodec::H264), [0, 0, 1, 0x65].repeat(60));
    let sound = (Codec::Audio(AudioCodec::Aac), [&adts_header(2, 20)[..], &[1; 20]].concat());
    for protection in [None, Some(Counters { stream: 1, input: 2 })] {
        for (codec, data) in [picture.clone(), sound.clone()] {
            muxer.write_unit(
                &AccessUnit {
                    codec,
                    pts: Some(Timestamp::new(9000)),
                    data: data.into(),
                    protection,
                },
                &mut stream,
            );
        }
    }
    stream.into()
}

fn datagrams() -> Vec<u8> {
    let (now, mut stream, mut reorderer) =
        (Instant::now(), Packetizer::new(1, 65530), Reorderer::default());
    let packets = stream.packetize(&[0x47; 188 * 70], true, Timestamp::new(0));
    packets.iter().filter_map(Packet::parse).for_each(|packet| reorderer.push(packet, now));
    let sender =
        SenderReports::new(SystemTime::UNIX_EPOCH, now).write(&stream, Timestamp::new(0), now);
    let receiver = ReceiverReports::new(2, now).write(&reorderer, now + Duration::from_secs(1));
    let notes: [&[u8]; 3] = [
        b"\x81\xcd\0\x03\0\0\0\x02\0\0\0\x01\0\x01\0\x07",
        b"\x80\xcc\0\x05\0\0\0\x02wfda\0\0\x10\0\0\0\x01\0\0\0\x20\0",
        b"\x80\xcc\0\x04\0\0\0\x01wfdt\0\0\0\x09\0\0\x10\0",
    ];
    let all = packets
        .iter()
        .map(|packet| packet.slice(..12))
        .chain(sender)
        .chain(receiver)
        .chain(notes.map(bytes::Bytes::from_static));
    all.flat_map(|datagram| [&[datagram.len() as u8], &datagram[..]].concat()).collect()
}

fn input() -> Vec<Vec<u8>> {
    use wfd_protocol::uibc::InputEvent::*;
    use wfd_protocol::uibc::{Capability, Devices, Point, Writer};
    let events = [
        Key(4, true),
        Character(b'a', true),
        Button(0, true),
        Scroll(1, 1),
        Touch(1, Some(Point::default())),
        Rotate(1.0),
    ];
    let stream = |hidc| {
        let mut writer = Writer::default();
        [
            writer.begin(Capability { generic: Devices::ALL, hidc, port: None }),
            events.map(|event| writer.write(event)).concat(),
        ]
        .concat()
        .concat()
    };
    [Devices::ALL, Devices::default()].map(stream).into()
}

/// Every fuzz target.
pub fn targets() -> [Target; 7] {
    let scripts = vec![[16, 7].repeat(40), [24, 1, 0, 0, 24, 9, 6, 70, 24, 9].repeat(8)];
    [
        ("rtsp", properties::rtsp, messages(Wire::encode)),
        ("parameters", properties::parameters, messages(|wire| wire.body.clone())),
        ("transport_stream", properties::transport_stream, vec![transport_stream()]),
        ("rtp_and_rtcp", properties::rtp_and_rtcp, vec![datagrams()]),
        ("input", properties::input, input()),
        ("source_session", |script| properties::session(Side::Sink, script), scripts.clone()),
        ("sink_session", |script| properties::session(Side::Source, script), scripts),
    ]
}
