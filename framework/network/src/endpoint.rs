//! The three kinds of socket, and what each does when it is ready.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use mio::event::Source;
use mio::net::{TcpListener, TcpStream, UdpSocket};
use wfd_looper::Recipient;

use crate::bind::unsent_bytes;
use crate::outbox::Outbox;
use crate::{Accepted, Datagrams, MAX_UNSENT, StreamEvent, canonical};

const CONNECTIONS_PER_TURN: usize = 8;
const DATAGRAMS_PER_TURN: usize = 256;
/// The most that a decoder may leave unread. Each has a lower limit of its own.
const MAX_UNDECODED: usize = 1 << 20;

/// Whether a socket has been read to the end of what it had.
#[derive(PartialEq)]
pub(crate) enum Turn {
    Done,
    More,
}

/// A stream's decoder and recipient, without their type.
pub(crate) trait Reader: Send {
    fn connected(&self, local: SocketAddr);
    fn read(&mut self, input: &mut BytesMut);
    fn closed(&self, error: Option<io::Error>);
}

impl<F, D: FnMut(&mut BytesMut) -> Option<F> + Send> Reader for (D, Recipient<StreamEvent<F>>) {
    fn connected(&self, local: SocketAddr) {
        self.1.tell(StreamEvent::Connected(local));
    }

    fn read(&mut self, input: &mut BytesMut) {
        let frames: Vec<F> = std::iter::from_fn(|| self.0(input)).collect();
        if !frames.is_empty() {
            self.1.tell(StreamEvent::Frames(frames));
        }
    }

    fn closed(&self, error: Option<io::Error>) {
        self.1.tell(StreamEvent::Closed(error));
    }
}

pub(crate) struct Stream {
    pub socket: TcpStream,
    pub is_connecting: bool,
    /// `None` once the owner has let go, after which input is thrown away.
    pub reader: Option<Box<dyn Reader>>,
    pub input: BytesMut,
}

impl Stream {
    /// `Err(None)` is the end of the stream.
    fn read(&mut self, scratch: &mut [u8]) -> Result<Turn, Option<io::Error>> {
        if self.is_connecting {
            self.socket.take_error()?.map_or(Ok(()), Err)?;
            if self.socket.peer_addr().is_err() {
                return Ok(Turn::Done);
            }
            self.is_connecting = false;
            let local = canonical(self.socket.local_addr()?);
            self.reader.iter().for_each(|reader| reader.connected(local));
        }
        let length = match self.socket.read(scratch) {
            Ok(0) => return Err(None),
            Ok(length) => length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Turn::Done),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(Turn::More),
            Err(error) => return Err(Some(error)),
        };
        if let Some(reader) = &mut self.reader {
            self.input.extend_from_slice(&scratch[..length]);
            reader.read(&mut self.input);
        }
        match self.input.len() > MAX_UNDECODED {
            true => Err(Some(io::Error::other("the peer sent a message that never ends"))),
            false => Ok(Turn::More),
        }
    }
}

pub(crate) enum Kind {
    Listener { socket: TcpListener, to: Recipient<Accepted> },
    Stream(Stream),
    Datagrams { socket: UdpSocket, peer: SocketAddr, to: Recipient<Datagrams> },
}

pub(crate) struct Endpoint {
    pub kind: Kind,
    pub outbox: Outbox,
}

fn accept(socket: &TcpListener, to: &Recipient<Accepted>) -> Turn {
    for _ in 0..CONNECTIONS_PER_TURN {
        match socket.accept() {
            Ok((stream, peer)) => {
                if let Ok(local) = stream.local_addr().map(canonical) {
                    to.tell(Accepted { stream: stream.into(), local, peer: canonical(peer) });
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Turn::Done,
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                // Out of descriptors, most likely. The next connection brings another try.
                tracing::warn!("cannot accept a connection: {error}");
                return Turn::Done;
            }
        }
    }
    Turn::More
}

fn receive(
    socket: &UdpSocket,
    peer: IpAddr,
    to: &Recipient<Datagrams>,
    scratch: &mut [u8],
) -> Turn {
    let (mut datagrams, mut bytes, mut turn) = (Vec::new(), 0, Turn::More);
    for _ in 0..DATAGRAMS_PER_TURN {
        match socket.recv_from(scratch) {
            Ok((length, from)) if from.ip().to_canonical() == peer => {
                datagrams.push(Bytes::copy_from_slice(&scratch[..length]));
                bytes += length;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => turn = Turn::Done,
            _ => {}
        }
        if turn == Turn::Done || bytes > MAX_UNDECODED {
            break;
        }
    }
    if !datagrams.is_empty() {
        to.tell(Datagrams(datagrams));
    }
    turn
}

impl Endpoint {
    pub fn source(&mut self) -> &mut dyn Source {
        match &mut self.kind {
            Kind::Listener { socket, .. } => socket,
            Kind::Stream(stream) => &mut stream.socket,
            Kind::Datagrams { socket, .. } => socket,
        }
    }

    pub fn read(&mut self, scratch: &mut [u8]) -> Result<Turn, Option<io::Error>> {
        match &mut self.kind {
            Kind::Listener { socket, to } => Ok(accept(socket, to)),
            Kind::Stream(stream) => stream.read(scratch),
            Kind::Datagrams { socket, peer, to } => Ok(receive(socket, peer.ip(), to, scratch)),
        }
    }

    pub fn send(&mut self, data: Vec<Bytes>, now: Instant) -> io::Result<()> {
        self.outbox.sample(now, || match &self.kind {
            Kind::Stream(stream) => unsent_bytes(&stream.socket, true),
            Kind::Datagrams { socket, .. } => unsent_bytes(socket, false),
            Kind::Listener { .. } => 0,
        });
        let all_fit = data.into_iter().all(|data| self.outbox.push(data, now));
        if !all_fit && matches!(self.kind, Kind::Stream(_)) {
            return Err(io::Error::other(format!("the peer left {} MiB unread", MAX_UNSENT >> 20)));
        }
        self.flush(now)
    }

    pub fn flush(&mut self, now: Instant) -> io::Result<()> {
        match &mut self.kind {
            Kind::Stream(stream) if !stream.is_connecting => {
                self.outbox.flush(now, |data| stream.socket.write(data))?;
                if stream.reader.is_none() && self.outbox.is_empty() {
                    stream.socket.shutdown(Shutdown::Write)?;
                }
                Ok(())
            }
            Kind::Datagrams { socket, peer, .. } => {
                let mut has_failed = false;
                let flushed = self.outbox.flush(now, |data| match socket.send_to(data, *peer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => Err(error),
                    // A datagram that cannot go now is lost like any other; the link may come back.
                    sent => {
                        has_failed |=
                            sent.is_err_and(|error| error.kind() != ErrorKind::PermissionDenied);
                        Ok(data.len())
                    }
                });
                self.outbox.has_failed |= has_failed;
                flushed
            }
            _ => Ok(()),
        }
    }

    pub fn report_closed(&self, error: Option<io::Error>) {
        if let Kind::Stream(Stream { reader: Some(reader), .. }) = &self.kind {
            reader.closed(error);
        }
    }
}
