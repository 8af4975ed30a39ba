//! The actor that owns a program's sockets.
//!
//! A [`Network`] is a handle to one `NetworkSession`, which waits on all its sockets with mio and
//! never blocks. It reports connections, whole frames and datagrams to
//! [`Recipient`](wfd_looper::Recipient)s.
//!
//! Each socket gives up a bounded amount in each turn of the looper. Recipients on the same looper
//! therefore have bounded queues, and a flood waits in the kernel. What is sent waits in a queue of
//! at most [`MAX_UNSENT`] bytes, and a sender that can skip data listens for [`Flow`].

mod bind;
mod endpoint;
mod framing;
mod handle;
mod network_session;
mod outbox;

pub use bind::{PortPair, canonical, listen};
pub use framing::{read_prefixed, write_prefixed};
pub use handle::{Accepted, Datagrams, Network, Outlet, Socket, StreamEvent};
pub use outbox::{Flow, MAX_UNSENT};
