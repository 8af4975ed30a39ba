//! Opening sockets, and their options.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

/// Holds half a second at 60 Mbit/s, since Windows sends in bursts.
const RECEIVE_BUFFER: usize = 4 << 20;
/// What the kernel may hold of a stream without having sent it. The rest waits where it is seen.
const KERNEL_BACKLOG: u32 = 64 << 10;
/// DSCP AF41, which Wi-Fi drivers put in the video access category.
const VIDEO_CLASS: u32 = 0x88;

/// The address with an IPv4-mapped host turned into plain IPv4.
pub fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

/// Opens a listening socket. `[::]` takes IPv4 too.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(128)?;
    Ok(socket.into())
}

/// Begins a connection, from the host of `local` if that is given.
pub(crate) fn connect(local: Option<SocketAddr>, peer: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(peer), Type::STREAM.nonblocking(), None)?;
    if let Some(mut local) = local {
        local.set_port(0);
        socket.bind(&local.into())?;
    }
    match socket.connect(&peer.into()) {
        Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => Err(error),
        _ => Ok(socket.into()),
    }
}

/// Marking is a courtesy: a socket that cannot be marked still works.
fn mark_as_video(socket: &SockRef<'_>) {
    let _ = socket.set_tos_v4(VIDEO_CLASS);
    let _ = socket.set_tclass_v6(VIDEO_CLASS);
}

pub(crate) fn tune_stream(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    mark_as_video(&socket);
    let _ = socket.set_tcp_notsent_lowat(KERNEL_BACKLOG);
    socket.set_tcp_nodelay(true)?;
    socket.set_nonblocking(true)
}

/// What the kernel holds of a socket's output that has not left the machine, near enough.
#[allow(unsafe_code)]
pub(crate) fn unsent_bytes(socket: &impl AsRawFd, is_stream: bool) -> usize {
    const SIOCOUTQNSD: u32 = 0x894b;
    let mut bytes: nix::libc::c_int = 0;
    // SAFETY: both requests write one int, and the socket is open.
    unsafe {
        nix::libc::ioctl(
            socket.as_raw_fd(),
            if is_stream { SIOCOUTQNSD as _ } else { nix::libc::TIOCOUTQ },
            &raw mut bytes,
        )
    };
    // A datagram is counted with its bookkeeping, which is about as large again.
    bytes.max(0) as usize / if is_stream { 1 } else { 2 }
}

fn bind_datagrams(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    // Only a privileged process may pass the system's limit.
    if setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).is_err() {
        SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER)?;
    }
    mark_as_video(&SockRef::from(&socket));
    Ok(socket)
}

/// An even port for RTP, by UDP and by TCP, and the next one for RTCP.
#[derive(Debug)]
#[non_exhaustive]
pub struct PortPair {
    /// The number of the even port.
    pub port: u16,
    /// UDP on the even port.
    pub rtp: UdpSocket,
    /// UDP on the odd port.
    pub rtcp: UdpSocket,
    /// TCP on the even port.
    pub listener: TcpListener,
}

impl PortPair {
    /// Binds the port of `address` and the next. Port 0 stands for any free pair.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let mut attempts = if address.port() == 0 { 64 } else { 1 };
        loop {
            attempts -= 1;
            match Self::try_bind(address) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse && attempts > 0 => {}
                result => return result,
            }
        }
    }

    fn try_bind(mut address: SocketAddr) -> io::Result<Self> {
        if address.port() == 0 {
            let free = UdpSocket::bind(address)?.local_addr()?.port();
            address.set_port(free & !1);
        }
        let (port, rtp, listener) = (address.port(), bind_datagrams(address)?, listen(address)?);
        address.set_port(port.checked_add(1).ok_or(io::ErrorKind::InvalidInput)?);
        Ok(Self { port, rtp, rtcp: bind_datagrams(address)?, listener })
    }
}
