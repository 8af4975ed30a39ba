//! What real devices need of the media, and what they do to it.

use std::time::Duration;

use bytes::Bytes;
use wfd_protocol::elementary::is_entry_point;
use wfd_protocol::rtp::Packet;
use wfd_protocol::rtsp::Frame;
use wfd_protocol::ts::{AccessUnit, Codec, Demuxer, Event};

use crate::support::scripted::{Peer, listener};
use crate::support::{FFMPEG, Scene};

/// A stream with no sound from FFmpeg's own muxer, whose PIDs and PES lengths are not ours.
fn foreign_stream(scene: &Scene, size: &str, frames: u32) -> Vec<u8> {
    let encode = "-pix_fmt yuv420p -c:v libx264 -preset ultrafast -g 30 -f mpegts -";
    scene.output(&format!(
        "ffmpeg -v error -f lavfi -i testsrc=s={size}:r=30 -frames:v {frames} {encode}"
    ))
}

fn is_key(event: &Event) -> Option<bool> {
    match event {
        Event::Unit(AccessUnit { codec: Codec::Video(codec), data, .. }) => {
            Some(is_entry_point(*codec, data))
        }
        _ => None,
    }
}

/// Reads until so many pictures have come.
fn watch(
    demuxer: &mut Demuxer,
    pictures: usize,
    mut next: impl FnMut() -> Bytes,
) -> (Vec<Packet>, Vec<Event>) {
    let (mut packets, mut events) = (Vec::new(), Vec::new());
    while events.iter().filter_map(is_key).count() < pictures {
        if let Some(packet) = Packet::parse(&next()) {
            demuxer.push(&packet.payload, packet.marker);
            events.extend(std::iter::from_fn(|| demuxer.poll_event()));
            packets.push(packet);
        }
    }
    (packets, events)
}

fn key_frames(events: &[Event]) -> usize {
    events.iter().filter(|event| is_key(event) == Some(true)).count()
}

#[test]
fn a_burst_of_requests_for_a_key_frame_is_served_and_merged() {
    let scene = Scene::new();
    let source = scene.source("--audio none");
    let (mut sink, mut demuxer) = (Peer::sink(source.address(), false), Demuxer::default());
    assert_eq!(key_frames(&watch(&mut demuxer, 30, || sink.datagram()).1), 1);
    (0..7).for_each(|_| _ = sink.request("SET_PARAMETER", &[], "wfd_idr_request"));
    let keys = key_frames(&watch(&mut demuxer, 90, || sink.datagram()).1);
    assert!((1..=3).contains(&keys), "{keys}");
}

#[test]
fn one_stream_lasts_through_a_pause_with_short_datagrams_and_steady_sound() {
    let scene = Scene::new();
    let source = scene.source("--audio silence");
    let (mut sink, mut demuxer) = (Peer::sink(source.address(), false), Demuxer::default());
    let (before, events) = watch(&mut demuxer, 60, || sink.datagram());
    sink.request("PAUSE", &[], "");
    sink.request("PLAY", &[], "");
    let (after, resumed) = watch(&mut demuxer, 60, || sink.datagram());

    let packets = [before, after].concat();
    assert!(packets.windows(2).all(
        |two| (two[0].ssrc, two[0].sequence.wrapping_add(1)) == (two[1].ssrc, two[1].sequence)
    ));
    assert!(packets.iter().any(|packet| packet.payload.len() < 7 * 188));
    assert_eq!(key_frames(&resumed), 1);
    let sound = events.iter().filter_map(|event| match event {
        Event::Unit(AccessUnit { codec: Codec::Audio(_), pts, .. }) => Some(pts.unwrap().ticks()),
        _ => None,
    });
    let stamps: Vec<u64> = sound.collect();
    assert!(
        stamps.len() > 20 && stamps.windows(2).all(|two| two[1].abs_diff(two[0] + 1920) <= 1),
        "{stamps:?}"
    );
}

#[test]
fn the_stream_is_padded_to_a_rate_on_request() {
    let scene = Scene::new();
    let source = scene.source("--audio test --pad 2M");
    let sink = Peer::sink(source.address(), false);
    let (packets, events) = watch(&mut Demuxer::default(), 60, || sink.datagram());
    // Each clock reference stands for 40 ms, which at this rate is 10,000 bytes.
    let ticks = events.iter().filter(|event| matches!(event, Event::Clock { .. })).count();
    let bytes: usize = packets.iter().map(|packet| packet.payload.len()).sum();
    assert!((9_500..11_500).contains(&(bytes / ticks)), "{bytes} in {ticks}");
}

#[test]
fn the_rtcp_port_is_open_though_the_sink_named_none() {
    let scene = Scene::new();
    let source = scene.source("--audio none");
    let sink = Peer::sink(source.address(), false);
    let ssrc = Packet::parse(&sink.datagram()).unwrap().ssrc;
    let report =
        [&[0x81, 201, 0, 7, 0, 0, 0, 9][..], &ssrc.to_be_bytes(), &[0, 0, 0, 5], &[0; 16]].concat();
    sink.rtp
        .send_to(&report, ("127.0.0.1", sink.transport.unwrap().server.unwrap().rtp + 1))
        .unwrap();
    source.wait_for_stats(|stats| stats["packets_lost"] == 5);
}

#[test]
fn a_stalled_link_drops_whole_frames_and_recovers_with_a_key_frame() {
    let scene = Scene::new();
    let source = scene.source("--audio test --pad 40M");
    let mut sink = Peer::sink(source.address(), true);
    let stalled = source.wait_for_more("frames_dropped", 10);
    assert_eq!(source.wait_for_more("frames_dropped", 10)["bytes"], stalled["bytes"]);
    let pictures = stalled["frames"].as_u64().unwrap() as usize;
    let (_, events) = watch(&mut Demuxer::default(), pictures + 5, || match sink.frame() {
        Frame::Interleaved { packet, .. } => packet,
        _ => Bytes::new(),
    });
    assert!(!events.iter().any(|event| matches!(event, Event::Lost(_))));
    assert_eq!(events.iter().filter_map(is_key).nth(pictures), Some(true));
}

#[test]
fn video_plays_in_a_burst_without_the_promised_sound_and_follows_a_new_size() {
    needs!(FFMPEG);
    let (scene, (listener, address)) = (Scene::new(), listener());
    let sink = scene.sink(address, "");
    let mut source = Peer::source(&listener);
    source.request("SET_PARAMETER", &[], "microsoft_latency_management_capability: high");
    source.send_stream(&foreign_stream(&scene, "640x480", 30));
    sink.wait_for_stats(|stats| stats["frames"] == 30 && stats["mode"] == "640x480p60");
    source.send_stream(&foreign_stream(&scene, "320x240", 30));
    sink.wait_for_stats(|stats| stats["frames"] == 60 && stats["mode"] == "320x240p60");
}

#[test]
fn disorder_and_duplicates_do_no_harm_and_a_loss_brings_m13() {
    needs!(FFMPEG);
    let (scene, (listener, address)) = (Scene::new(), listener());
    let (stream, sink) = (foreign_stream(&scene, "640x480", 60), scene.sink(address, ""));
    let mut source = Peer::source(&listener);
    let mut packets = source.packetize(&stream);
    packets[1..].chunks_exact_mut(4).for_each(|four| four.swap(0, 2));
    packets.insert(9, packets[3].clone());
    source.send_packets(&packets);
    let stats = sink.wait_for_stats(|stats| stats["frames"] == 60);
    assert!(stats["packets_lost"] == 0 && stats["packets_discarded"] == 1, "{stats}");

    let mut packets = source.packetize(&stream);
    packets.remove(packets.len() * 3 / 4);
    source.send_packets(&packets);
    source.agree_to("wfd_idr_request");
    sink.wait_for_stats(|stats| {
        stats["packets_lost"] == 1 && stats["frames_dropped"].as_u64() > Some(0)
    });
}

#[test]
fn media_from_another_host_is_ignored() {
    needs!(FFMPEG);
    let (scene, (listener, address)) = (Scene::new(), listener());
    let sink = scene.sink(address, "");
    let mut source = Peer::source(&listener);
    let stranger = std::net::UdpSocket::bind("127.0.0.2:0").unwrap();
    for packet in source.packetize(&foreign_stream(&scene, "64x64", 5)) {
        stranger.send_to(&packet, source.rtp.peer_addr().unwrap()).unwrap();
        std::thread::sleep(Duration::from_millis(1));
    }
    sink.wait_for("no media has come in 5 s; open port");
}

#[test]
fn a_picture_beyond_the_limit_is_refused_and_the_next_is_shown() {
    needs!(FFMPEG);
    let (scene, (listener, address)) = (Scene::new(), listener());
    let (huge, sink) = (foreign_stream(&scene, "4800x2400", 2), scene.sink(address, ""));
    let mut source = Peer::source(&listener);
    source.send_stream(&huge);
    sink.wait_for("4096x2304");
    source.send_stream(&foreign_stream(&scene, "320x240", 10));
    sink.wait_for_stats(|stats| stats["mode"] == "320x240p60");
}
