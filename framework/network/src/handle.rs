//! What other actors hold, and what they are told.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::{Bytes, BytesMut};
use mio::Token;
use wfd_looper::{Context, Handler, Owned, Recipient};

use crate::endpoint::{Kind, Reader, Stream};
use crate::network_session::{Command, NetworkSession};
use crate::{Flow, bind};

/// A connection that a listener has taken. Dropping it closes it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Accepted {
    pub(crate) stream: TcpStream,
    /// This end.
    pub local: SocketAddr,
    /// The other end.
    pub peer: SocketAddr,
}

/// News of a stream.
#[derive(Debug)]
pub enum StreamEvent<F> {
    /// An outgoing connection is open, from this address.
    Connected(SocketAddr),
    /// The frames that have arrived.
    Frames(Vec<F>),
    /// The peer closed the stream, or it failed or could not be opened. Nothing follows.
    Closed(Option<io::Error>),
}

/// The datagrams that have arrived from a socket's peer.
#[derive(Debug)]
pub struct Datagrams(pub Vec<Bytes>);

/// A handle to a `NetworkSession`, which lives until its last handle and socket are dropped.
#[derive(Debug, Clone)]
pub struct Network(Arc<Owned<NetworkSession>>);

impl Network {
    /// Starts the actor as a child of the handler that `ctx` belongs to.
    pub fn start<H: Handler>(ctx: &Context<H>) -> io::Result<Self> {
        let poll = mio::Poll::new()?;
        Ok(Self(Arc::new(ctx.spawn("NetworkSession", |ctx| NetworkSession::new(poll, ctx)))))
    }

    fn add(&self, kind: Kind) -> Socket {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let token = Token(NEXT.fetch_add(1, Ordering::Relaxed));
        self.0.tell(Command::Add(token, kind));
        Socket(Outlet { network: self.clone(), token })
    }

    fn add_stream(
        &self,
        stream: TcpStream,
        is_connecting: bool,
        reader: Box<dyn Reader>,
    ) -> io::Result<Socket> {
        bind::tune_stream(&stream)?;
        let socket = mio::net::TcpStream::from_std(stream);
        let stream = Stream { socket, is_connecting, reader: Some(reader), input: BytesMut::new() };
        Ok(self.add(Kind::Stream(stream)))
    }

    /// Reports each connection to a listening socket.
    pub fn accept(&self, listener: TcpListener, to: Recipient<Accepted>) -> io::Result<Socket> {
        listener.set_nonblocking(true)?;
        Ok(self.add(Kind::Listener { socket: mio::net::TcpListener::from_std(listener), to }))
    }

    /// Reads an accepted connection. `decode` takes one frame off the front of what has arrived.
    pub fn adopt<F: 'static>(
        &self,
        accepted: Accepted,
        decode: impl FnMut(&mut BytesMut) -> Option<F> + Send + 'static,
        to: Recipient<StreamEvent<F>>,
    ) -> io::Result<Socket> {
        self.add_stream(accepted.stream, false, Box::new((decode, to)))
    }

    /// Connects to `peer`, from the host of `local` if that is given, and reads as
    /// [`adopt`](Self::adopt) does.
    pub fn connect<F: 'static>(
        &self,
        local: Option<SocketAddr>,
        peer: SocketAddr,
        decode: impl FnMut(&mut BytesMut) -> Option<F> + Send + 'static,
        to: Recipient<StreamEvent<F>>,
    ) -> io::Result<Socket> {
        self.add_stream(bind::connect(local, peer)?, true, Box::new((decode, to)))
    }

    /// Sends datagrams to `peer`, and takes them from any port of that host and from no other.
    pub fn datagrams(
        &self,
        socket: UdpSocket,
        peer: SocketAddr,
        to: Recipient<Datagrams>,
    ) -> io::Result<Socket> {
        socket.set_nonblocking(true)?;
        Ok(self.add(Kind::Datagrams { socket: mio::net::UdpSocket::from_std(socket), peer, to }))
    }
}

/// A way to send on a socket that does not keep the socket open.
#[derive(Debug, Clone)]
pub struct Outlet {
    network: Network,
    token: Token,
}

impl Outlet {
    /// Sends one datagram, or the next part of a stream.
    pub fn send(&self, data: Bytes) {
        self.send_all(vec![data]);
    }

    /// Sends several, in order.
    pub fn send_all(&self, data: Vec<Bytes>) {
        self.network.0.tell(Command::Send(self.token, data));
    }

    /// Sends datagrams to this port of the peer from now on.
    pub fn aim_at(&self, port: u16) {
        self.network.0.tell(Command::Aim(self.token, port));
    }

    /// Reports stalls to `observer`, in place of any other.
    pub fn observe(&self, observer: Recipient<Flow>) {
        self.network.0.tell(Command::Observe(self.token, observer));
    }
}

/// An open socket. Dropping it closes it; a stream first gets two seconds to send what waits.
#[derive(Debug)]
#[must_use = "dropping this closes the socket"]
pub struct Socket(Outlet);

impl Socket {
    /// A way for another actor to send on this socket.
    pub fn outlet(&self) -> Outlet {
        self.0.clone()
    }
}

impl Deref for Socket {
    type Target = Outlet;

    fn deref(&self) -> &Outlet {
        &self.0
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.0.network.0.tell(Command::Close(self.0.token));
    }
}
