//! The actor against real sockets on loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use bytes::Bytes;
use wfd_looper::{Handler, Looper, ManualClock, Owned};
use wfd_network::*;

struct Owner;

impl Handler for Owner {}

fn start(clock: &ManualClock) -> (Network, Owned<Owner>) {
    let (sender, receiver) = channel();
    let owner = Looper::with_clock("test", clock.clock()).unwrap().register("Owner", move |ctx| {
        sender.send(Network::start(ctx).unwrap()).unwrap();
        Owner
    });
    (next(&receiver), owner)
}

fn next<T>(receiver: &Receiver<T>) -> T {
    receiver.recv_timeout(Duration::from_secs(20)).unwrap()
}

fn any_port() -> SocketAddr {
    "127.0.0.1:0".parse().unwrap()
}

fn connected(network: &Network) -> (Socket, Receiver<StreamEvent<Bytes>>, TcpStream) {
    let (listener, (sender, events)) = (TcpListener::bind(any_port()).unwrap(), channel());
    let address = listener.local_addr().unwrap();
    let socket = network.connect(None, address, read_prefixed, sender.into()).unwrap();
    assert!(matches!(next(&events), StreamEvent::Connected(_)));
    (socket, events, listener.accept().unwrap().0)
}

#[test]
fn frames_arrive_whole_however_they_are_cut_and_then_the_end() {
    let (network, _owner) = start(&ManualClock::default());
    let (_socket, events, mut peer) = connected(&network);
    let sent: Vec<Bytes> = (0..200).map(|n| vec![n as u8; n * 300].into()).collect();
    write_prefixed(&[], &sent).chunks(7001).for_each(|part| peer.write_all(part).unwrap());
    drop(peer);
    let mut received = Vec::new();
    while let StreamEvent::Frames(frames) = next(&events) {
        received.extend(frames);
    }
    assert_eq!(received, sent);
}

#[test]
fn a_refused_connection_is_reported() {
    let (network, _owner) = start(&ManualClock::default());
    let closed = TcpListener::bind(any_port()).unwrap().local_addr().unwrap();
    let (sender, events) = channel();
    let _socket = network.connect(None, closed, read_prefixed, sender.into()).unwrap();
    let StreamEvent::Closed(Some(error)) = next(&events) else { panic!("it connected") };
    assert_eq!(error.kind(), std::io::ErrorKind::ConnectionRefused);
}

#[test]
fn a_stall_and_its_end_are_reported_and_closing_loses_nothing() {
    let clock = ManualClock::default();
    let (network, _owner) = start(&clock);
    let (socket, _events, mut peer) = connected(&network);
    let (sender, flow) = channel();
    socket.observe(sender.into());
    socket.send(vec![1; 7 << 20].into());
    clock.advance(Duration::from_millis(200));
    socket.send(vec![2].into());
    assert_eq!(next(&flow), Flow::Backlog { bytes: 0, has_failed: false });
    assert!(matches!(next(&flow), Flow::Backlog { bytes: 1.., .. }));
    assert_eq!(next(&flow), Flow::Stalled);
    drop(socket);
    let mut received = Vec::new();
    peer.read_to_end(&mut received).unwrap();
    assert_eq!((received.len(), received.last()), ((7 << 20) + 1, Some(&2)));
    assert_eq!(next(&flow), Flow::Drained);
}

#[test]
fn a_peer_that_never_reads_is_cut_off() {
    let (network, _owner) = start(&ManualClock::default());
    let (socket, events, _peer) = connected(&network);
    let megabyte = Bytes::from(vec![0; 1 << 20]);
    (0..64).for_each(|_| socket.send(megabyte.clone()));
    let StreamEvent::Closed(Some(error)) = next(&events) else { panic!("it stayed open") };
    assert!(error.to_string().contains("unread"), "{error}");
}

#[test]
fn datagrams_are_taken_only_from_the_peers_host() {
    let (network, _owner) = start(&ManualClock::default());
    let pair = PortPair::bind(any_port()).unwrap();
    let own = pair.rtp.local_addr().unwrap();
    assert_eq!((own.port() % 2, pair.rtcp.local_addr().unwrap().port()), (0, own.port() + 1));
    let [peer, stranger] = ["127.0.0.1:0", "127.0.0.2:0"].map(|at| UdpSocket::bind(at).unwrap());
    let (sender, datagrams) = channel();
    let socket = network.datagrams(pair.rtp, peer.local_addr().unwrap(), sender.into()).unwrap();
    stranger.send_to(b"stranger", own).unwrap();
    peer.send_to(b"peer", own).unwrap();
    assert_eq!(next(&datagrams).0, ["peer"]);
    socket.send("answer".into());
    assert_eq!(peer.recv(&mut [0; 16]).unwrap(), 6);
}
