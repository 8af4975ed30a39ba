//! Peers that set a session up as a plain R1 device does, and then do what a test tells them.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};

use bytes::{Bytes, BytesMut};
use wfd_protocol::rtp::Packetizer;
use wfd_protocol::rtsp::{Decoder, Frame, Message, Status, TransportHeader};
use wfd_protocol::time::Timestamp;

use super::PATIENCE;

pub struct Peer {
    pub rtsp: TcpStream,
    pub rtp: UdpSocket,
    /// The other end's `Transport` header.
    pub transport: Option<TransportHeader>,
    decoder: Decoder,
    input: BytesMut,
    packetizer: Packetizer,
}

impl Peer {
    fn new(rtsp: TcpStream) -> Self {
        let rtp = UdpSocket::bind("127.0.0.1:0").unwrap();
        rtsp.set_read_timeout(Some(PATIENCE)).unwrap();
        rtp.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            rtsp,
            rtp,
            transport: None,
            decoder: Decoder::default(),
            input: BytesMut::new(),
            packetizer: Packetizer::new(1, 65_500),
        }
    }

    pub fn frame(&mut self) -> Frame {
        loop {
            if let Some(frame) = self.decoder.decode(&mut self.input) {
                return frame;
            }
            let mut buffer = [0; 8192];
            let length = self.rtsp.read(&mut buffer).unwrap();
            assert!(length > 0, "the connection was closed");
            self.input.extend_from_slice(&buffer[..length]);
        }
    }

    /// The next message that has this text. Requests before it are agreed to.
    pub fn expect(&mut self, text: &str) -> Message {
        loop {
            match self.frame() {
                Frame::Message(message) if message.to_string().contains(text) => return message,
                Frame::Message(message) if message.method().is_some() => {
                    self.answer(&message, &[], "")
                }
                _ => {}
            }
        }
    }

    fn send(&mut self, message: Message, headers: &[(&str, &str)], body: &str) {
        let mut message =
            headers.iter().fold(message, |message, (name, value)| message.with(name, value));
        message.body = body.lines().map(|line| format!("{}\r\n", line.trim())).collect();
        self.rtsp.write_all(&message.encode()).unwrap();
    }

    pub fn answer(&mut self, request: &Message, headers: &[(&str, &str)], body: &str) {
        self.send(
            Message::response(Status::OK).with("CSeq", request.cseq().unwrap()),
            headers,
            body,
        );
    }

    pub fn agree_to(&mut self, text: &str) {
        let request = self.expect(text);
        self.answer(&request, &[], "");
    }

    pub fn request(&mut self, method: &str, headers: &[(&str, &str)], body: &str) -> Message {
        self.send(
            Message::request(method, "rtsp://localhost/wfd1.0").with("CSeq", 1),
            headers,
            body,
        );
        self.expect("RTSP/1.0 200")
    }

    /// A sink of 640x480 and AAC, in play.
    pub fn sink(source: SocketAddr, is_interleaved: bool) -> Self {
        let mut peer = Self::new(TcpStream::connect(source).unwrap());
        let port = peer.rtp.local_addr().unwrap().port();
        peer.agree_to("OPTIONS");
        peer.request("OPTIONS", &[], "");
        let (m3, offer) = (
            peer.expect("GET_PARAMETER"),
            "wfd_video_formats: 00 00 01 01 00000001 00000000 00000000 00 0000 0000 00 none none",
        );
        let ports = format!("wfd_client_rtp_ports: RTP/AVP/UDP;unicast {port} 0 mode=play");
        peer.answer(
            &m3,
            &[],
            &format!(
                "{offer}\nwfd_audio_codecs: AAC 00000001 00\nwfd_idr_request_capability: 1\n{ports}"
            ),
        );
        peer.agree_to("wfd_trigger_method: SETUP");
        // The destination is there to be ignored.
        let udp = format!("RTP/AVP/UDP;unicast;destination=127.0.0.9;client_port={port}");
        let m6 = peer.request(
            "SETUP",
            &[("Transport", if is_interleaved { "RTP/AVP/TCP;interleaved=0-1" } else { &udp })],
            "",
        );
        peer.transport = TransportHeader::parse(m6.header("Transport").unwrap());
        peer.request("PLAY", &[], "");
        peer
    }

    /// A source of 640x480 and AAC, in play.
    pub fn source(listener: &TcpListener) -> Self {
        let mut peer = Self::new(listener.accept().unwrap().0);
        peer.request("OPTIONS", &[], "");
        peer.request("GET_PARAMETER", &[], "wfd_client_rtp_ports");
        let video =
            "wfd_video_formats: 00 00 01 01 00000001 00000000 00000000 00 0000 0000 00 none none";
        peer.request("SET_PARAMETER", &[], &format!("{video}\nwfd_audio_codecs: AAC 00000001 00"));
        peer.request("SET_PARAMETER", &[], "wfd_trigger_method: SETUP");
        let m6 = peer.expect("SETUP rtsp");
        peer.transport = TransportHeader::parse(m6.header("Transport").unwrap());
        peer.answer(&m6, &[("Session", "1;timeout=600")], "");
        peer.agree_to("PLAY rtsp");
        peer.rtp.connect(("127.0.0.1", peer.transport.unwrap().client.unwrap().rtp)).unwrap();
        peer
    }

    pub fn packetize(&mut self, stream: &[u8]) -> Vec<Bytes> {
        self.packetizer.packetize(stream, false, Timestamp::new(0))
    }

    /// Sends packets, slowly enough for a small receive buffer.
    pub fn send_packets(&self, packets: &[Bytes]) {
        for burst in packets.chunks(32) {
            burst.iter().for_each(|packet| _ = self.rtp.send(packet).unwrap());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
    }

    pub fn send_stream(&mut self, stream: &[u8]) {
        let packets = self.packetize(stream);
        self.send_packets(&packets);
    }

    pub fn datagram(&self) -> Bytes {
        let mut buffer = [0; 2048];
        let length = self.rtp.recv(&mut buffer).unwrap();
        Bytes::copy_from_slice(&buffer[..length])
    }
}

pub fn listener() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}
