//! Input beyond every limit, under a cap on memory.

use std::io::Write;
use std::net::TcpStream;

use bytes::BytesMut;
use wfd_protocol::format::{AudioFormat, VideoCodec};
use wfd_protocol::ts::{AccessUnit, Codec, Muxer};

use crate::support::scripted::{Peer, listener};
use crate::support::{Process, Scene};

const ALLOWED_GROWTH_KIB: u64 = 32 << 10;

fn capped() -> Scene {
    Scene { prefix: format!("prlimit --as={}", 1 << 30), ..Scene::new() }
}

/// A header of 100 MB, and a body that is announced as a terabyte. It stops if it is hung up on.
fn send_huge_messages(stream: &mut TcpStream) {
    let megabyte = vec![b'x'; 1 << 20];
    for start in ["Padding: ", "Content-Length: 1000000000000\r\n\r\n"] {
        let _ = write!(stream, "SET_PARAMETER * RTSP/1.0\r\nCSeq: 9\r\n{start}");
        let _ = (0..100).try_for_each(|_| stream.write_all(&megabyte));
        let _ = stream.write_all(b"\r\n\r\n");
    }
}

fn flood(peer: &Peer, port: u16) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut datagram = [0x47; 1328];
    for _ in 0..100_000 {
        random.fill(&mut datagram[..12]);
        datagram[0] = 0x80;
        datagram[8..12].fill(0);
        peer.rtp.send_to(&datagram, ("127.0.0.1", port + random.u16(..2))).unwrap();
    }
}

#[track_caller]
fn assert_hardly_grew(process: &Process, before: u64) {
    let peak = process.figure("VmHWM");
    assert!(peak <= before + ALLOWED_GROWTH_KIB, "from {before} KiB to {peak} KiB");
}

#[test]
fn the_source_outlives_huge_messages_and_a_flood() {
    let scene = capped();
    let source = scene.source("--audio test");
    let mut sink = Peer::sink(source.address(), false);
    source.wait_for_more("frames", 10);
    let before = source.figure("VmHWM");
    send_huge_messages(&mut TcpStream::connect(source.address()).unwrap());
    send_huge_messages(&mut sink.rtsp);
    sink.expect("RTSP/1.0 413");
    flood(&sink, sink.transport.unwrap().server.unwrap().rtp);
    sink.request("GET_PARAMETER", &[], "");
    source.wait_for_more("frames", 10);
    assert_hardly_grew(&source, before);
}

#[test]
fn the_sink_outlives_huge_messages_an_endless_picture_and_a_flood() {
    let (scene, (listener, address)) = (capped(), listener());
    let sink = scene.sink(address, "");
    let mut source = Peer::source(&listener);
    sink.wait_for_stats(|_| true);
    let before = sink.figure("VmHWM");
    send_huge_messages(&mut source.rtsp);
    source.expect("RTSP/1.0 413");
    source.request("GET_PARAMETER", &[], "");

    let (mut muxer, mut stream) =
        (Muxer::new(wfd_tests::properties::program(AudioFormat::MANDATORY)), BytesMut::new());
    muxer.write_tables(&mut stream);
    let data = vec![7; 60 << 20].into();
    muxer.write_unit(
        &AccessUnit { codec: Codec::Video(VideoCodec::H264), pts: None, data, protection: None },
        &mut stream,
    );
    // On the RTSP connection, where nothing is lost that would end the picture early.
    for packet in source.packetize(&stream) {
        source
            .rtsp
            .write_all(&[&[b'$', 0][..], &(packet.len() as u16).to_be_bytes(), &packet].concat())
            .unwrap();
    }
    sink.wait_for("limit of 8 MiB");
    flood(&source, source.rtp.peer_addr().unwrap().port());
    source.request("GET_PARAMETER", &[], "");
    assert_hardly_grew(&sink, before);
}

#[test]
fn a_full_hd_session_fits_under_the_cap() {
    let scene = capped();
    let source = scene.source("--audio test --mode 1080p30");
    scene.sink(source.address(), "").wait_for_more("frames", 10);
}

#[test]
fn silent_strangers_do_not_lock_the_real_sink_out() {
    let scene = Scene::new();
    let source = scene.source("--audio none");
    let _silent: Vec<_> = (0..200).map(|_| TcpStream::connect(source.address()).unwrap()).collect();
    scene.sink(source.address(), "").wait_for_more("frames", 10);
    assert!(std::fs::read_dir(format!("/proc/{}/fd", source.id())).unwrap().count() < 130);
    assert!(source.log().matches("failed").count() < 40, "{}", source.log());
}
