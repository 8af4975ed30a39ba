//! Each function takes any bytes, and panics if a property does not hold.

use std::time::{Duration, Instant, SystemTime};

use bytes::BytesMut;
use wfd_protocol::elementary::{AudioFramer, is_entry_point, read_lpcm};
use wfd_protocol::format::{
    AudioFormat, Bitrate, Formats, Mode, Profile, Size, Transport, VideoFormat,
};
use wfd_protocol::params::{
    AUDIO_FORMATS, Connector, Dialect, Parameters, Route, VideoList, read_audio, write_audio,
};
use wfd_protocol::rtp::{FLOOR, Ordered, Receiver, Sender, SenderConfig};
use wfd_protocol::rtsp::{Decoder, Frame, MAX_BODY, MAX_LINE, TransportHeader};
use wfd_protocol::session::Ending;
use wfd_protocol::session::source::Offer;
use wfd_protocol::time::MediaClock;
use wfd_protocol::ts::{self, Codec, Demuxer, Muxer, Program};
use wfd_protocol::uibc::{self, InputEvent};

use crate::{Pair, Side};

fn decode(data: &[u8], chunk: usize) -> Vec<Frame> {
    let (mut decoder, mut input, mut frames) = (Decoder::default(), BytesMut::new(), Vec::new());
    for chunk in data.chunks(chunk) {
        input.extend_from_slice(chunk);
        frames.extend(std::iter::from_fn(|| decoder.decode(&mut input)));
        assert!(input.len() <= MAX_BODY + MAX_LINE);
    }
    frames
}

/// Framing does not depend on how the bytes are cut, and a message stays one line in a log.
pub fn rtsp(data: &[u8]) {
    let whole = decode(data, usize::MAX);
    let cut = decode(data, data.len() % 11 + 1);
    let accepted = |frames: &[Frame]| {
        frames.iter().take_while(|frame| !matches!(frame, Frame::Refused(_))).count()
    };
    assert_eq!(whole[..accepted(&whole)], cut[..accepted(&cut)]);
    for frame in whole {
        match frame {
            Frame::Message(message) => assert!(!message.to_string().contains(char::is_control)),
            Frame::Refused(refusal) => {
                assert!(!refusal.fault.to_string().contains(char::is_control))
            }
            Frame::Interleaved { .. } => {}
        }
    }
}

/// Whatever is read can be written, and is then read the same.
pub fn parameters(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let parameters = Parameters::parse(&text);
    if let Ok(offer) = Offer::parse(&parameters) {
        assert!(!offer.name().unwrap_or_default().contains(char::is_control));
    }
    for value in parameters.iter().map(|(_, value)| value).chain([&*text]).take(32) {
        for dialect in Dialect::ALL {
            let rewrite = |value: &str| {
                VideoList::parse(dialect, value)
                    .filter(|list| !list.entries.is_empty())
                    .map(|list| list.to_string())
            };
            if let Some(written) = rewrite(value) {
                assert_eq!(rewrite(&written), Some(written));
            }
        }
        if let Some(formats) = read_audio(value) {
            let again = read_audio(&write_audio(&formats)).unwrap_or_default();
            assert!(formats.iter().all(|format| again.contains(format)));
        }
        if let Some(header) = TransportHeader::parse(value) {
            assert_eq!(
                TransportHeader::parse(&header.to_string()).map(|again| again.transport),
                Some(header.transport)
            );
        }
        if let Ok(mode) = value.parse::<Mode>() {
            assert_eq!(mode.to_string().parse().ok(), Some(mode));
        }
        assert!(value.parse::<Bitrate>().ok().is_none_or(|rate| rate.bits_per_second() > 0));
    }
}

/// A program with video and this audio.
pub fn program(audio: AudioFormat) -> Program {
    let video = Some(VideoFormat::new(Mode::MANDATORY, Profile::ConstrainedBaseline));
    Program {
        formats: Formats { video, audio: Some(audio) },
        protected: false,
        lpcm_descriptor: true,
    }
}

/// No more comes out of the demuxer than went in. The first byte chooses the tables that go first.
pub fn transport_stream(data: &[u8]) {
    let Some((choice, data)) = data.split_first() else { return };
    let (mut demuxer, mut framer, mut tables, mut bytes) =
        (Demuxer::default(), AudioFramer::default(), BytesMut::new(), 0);
    Muxer::new(program(AUDIO_FORMATS[usize::from(*choice) % AUDIO_FORMATS.len()]))
        .write_tables(&mut tables);
    demuxer.push(&tables, false);
    for packet in data.chunks(ts::PACKET) {
        match packet[0] {
            0 => demuxer.gap(),
            1 => demuxer.flush(),
            first => demuxer.push(&[&[0x47], &packet[1..]].concat(), first == 2),
        }
        while let Some(event) = demuxer.poll_event() {
            let ts::Event::Unit(unit) = event else { continue };
            bytes += match unit.codec {
                Codec::Video(codec) => {
                    unit.data.len() * usize::from(is_entry_point(codec, &unit.data))
                }
                Codec::Audio(codec) => {
                    let frames = framer.push(codec, unit.data);
                    frames
                        .iter()
                        .map(|frame| {
                            read_lpcm(frame).map_or(frame.len(), |(_, samples)| samples.len())
                        })
                        .sum()
                }
            };
        }
    }
    assert!(bytes <= data.len());
}

/// Datagrams, each after a byte of length, to both ends: neither spins, the bitrate keeps its
/// bounds, and no more comes out of the receiver than went in.
pub fn rtp_and_rtcp(mut data: &[u8]) {
    let (mut now, has_feedback, ceiling) =
        (Instant::now(), data.len().is_multiple_of(2), Bitrate::new(8_000_000));
    let config = SenderConfig {
        clock: MediaClock::new(now, Duration::ZERO),
        ceiling,
        overhead: Bitrate::MIN,
        has_feedback,
        seed: 1,
    };
    let (mut sender, mut receiver) =
        (Sender::new(config, SystemTime::UNIX_EPOCH, now), Receiver::new(2, now));
    has_feedback.then(|| receiver.give_feedback());
    let mut pushed = 0;
    while let Some((length, rest)) = data.split_first() {
        let datagram;
        (datagram, data) = rest.split_at(rest.len().min((*length).into()));
        now += Duration::from_millis((length % 64).into());
        sender.push(&[0x47; ts::PACKET], false, now);
        sender.handle_rtcp(datagram, now);
        sender.poll_packets(now);
        sender.poll_report(now);
        for datagram in [datagram.to_vec(), [datagram, &[0x47; ts::PACKET]].concat()] {
            receiver.handle_datagram(&datagram.into(), now);
            pushed += 1;
        }
        receiver.poll_rtcp(now);
        assert!(sender.deadline() > now && receiver.deadline() > now);
        assert!((FLOOR..=ceiling).contains(&sender.bitrate()));
    }
    let used =
        std::iter::from_fn(|| receiver.poll()).filter(|item| *item != Ordered::Gap).count() as u64;
    assert!(receiver.counts().packets == used && used + receiver.counts().discarded <= pushed);
}

/// Whatever a sink sends as input, each place is in the picture, and all that goes down comes up.
pub fn input(data: &[u8]) {
    let (mut reader, mut stream, mut events) =
        (uibc::Reader::default(), BytesMut::from(data), Vec::new());
    reader.configure(uibc::Capability::parse(&String::from_utf8_lossy(data)), Size::new(1280, 720));
    while let Some(Ok(packet)) = uibc::take_packet(&mut stream) {
        events.extend(reader.read(&packet).unwrap_or_default());
    }
    let mut down = std::collections::HashSet::new();
    for event in events.into_iter().chain(reader.release_all()) {
        let (what, is_down) = match event {
            InputEvent::Key(key, is_down) => ((0, key), is_down),
            InputEvent::Character(character, is_down) => ((1, character), is_down),
            InputEvent::Button(button, is_down) => ((2, button), is_down),
            InputEvent::Touch(finger, at) => ((3, finger), at.is_some()),
            _ => ((4, 0), false),
        };
        _ = if is_down { down.insert(what) } else { down.remove(&what) };
        if let InputEvent::Pointer(at) | InputEvent::Touch(_, Some(at)) = event {
            assert!((0.0..=1.0).contains(&at.x) && (0.0..=1.0).contains(&at.y));
        }
    }
    assert!(down.is_empty());
}

fn user_acts(pair: &mut Pair, choice: u8, detail: u8) {
    let (now, yes) = (pair.now, detail & 1 == 1);
    let transport =
        [Transport::Udp, Transport::Tcp, Transport::Interleaved][usize::from(detail % 3)];
    match choice {
        0 => pair.source.set_playing(yes, now),
        1 => pair.sink.set_playing(yes, now),
        2 => pair.source.standby(now),
        3 => pair.sink.standby(now),
        4 => pair.source.switch_transport(transport, now),
        5 => pair.sink.switch_transport(transport, now),
        6 => pair
            .source
            .picture_resized(Size::new(u32::from(detail) * 20, u32::from(detail % 16) * 150), now),
        7 => pair.sink.request_key_frame(now),
        8 => pair.sink.route_audio(if yes { Route::Secondary } else { Route::Primary }, now),
        9 => pair.sink.set_display(Some(Connector(detail)), None, now),
        10 => pair.is_slow = yes,
        11 => pair.source.playing(now),
        12 => pair.source.authenticated(now),
        13 if detail < 16 => pair.source.teardown(now),
        14 if detail < 16 => pair.sink.teardown(now),
        15 if detail < 128 => pair.source.enable_input(yes, now),
        15 => pair.sink.enable_input(yes, now),
        _ => {}
    }
}

/// Plays a script of user actions, waits, and messages from `hostile` that are lost, repeated,
/// changed or made up. Nothing panics or spins, and once the link is cut both ends end, in one line.
pub fn session(hostile: Side, mut script: &[u8]) {
    let mut pair = Pair::new(|source, sink| {
        source.asks_about_input = true;
        sink.capabilities.input.hidc = uibc::Devices::ALL;
        source.has_hdcp = script.len().is_multiple_of(7);
        sink.capabilities.hdcp_port = source.has_hdcp.then_some(4444);
    });
    pair.abilities.input_port = Some(7000);
    while let [operation, detail, rest @ ..] = script {
        let (detail, count) = (*detail, usize::from(*detail));
        script = rest;
        let mut take_text = |length: usize| {
            let text;
            (text, script) = script.split_at(script.len().min(length));
            String::from_utf8_lossy(text).into_owned()
        };
        match operation % 32 {
            choice @ 0..16 => user_acts(&mut pair, choice, detail),
            16..24 => (0..count % 8).for_each(|_| _ = pair.step()),
            24 | 25 => _ = pair.run(f64::from(detail) / 16.0),
            26 => _ = pair.inject(hostile, take_text(count)),
            27 => {
                let sent = pair.sent(hostile, "");
                let again = sent.get(count % sent.len().max(1)).map(|wire| wire.encode());
                pair.inject(hostile, again.unwrap_or_default());
            }
            kind => {
                let mut text = Some(take_text(usize::from(operation / 32) * 6));
                pair.tamper(move |wire| {
                    let Some(text) = text.take_if(|_| wire.from == hostile) else { return };
                    let part = if kind < 30 { &mut wire.head } else { &mut wire.body };
                    let start = part.floor_char_boundary(count * part.len() / 256);
                    let end = if text.is_empty() {
                        part.len()
                    } else {
                        part.floor_char_boundary(start + text.len() * usize::from(kind % 2))
                    };
                    part.replace_range(start..end, &text);
                });
            }
        }
    }
    pair.run(1.0).tamper(|wire| wire.head.clear()).run(3700.0);
    for ending in [pair.source_ending(), pair.sink_ending()] {
        if let Ending::Failed(failure) = ending.expect("a cut link ends the session") {
            assert!(!failure.to_string().contains(char::is_control));
        }
    }
}
