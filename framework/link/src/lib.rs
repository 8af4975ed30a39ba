//! Finding a Wi-Fi Display peer, and getting an IP link to it.
//!
//! A [`Link`] is one way of doing that: Wi-Fi Direct on a radio, or MS-MICE on the local network.
//! Both take the same calls and give the same [`Event`]s. Once a link is [`Event::Up`], the sink
//! connects to the source's RTSP port, which is the business of `wfd-sink` and `wfd-source`.
//!
//! ```no_run
//! use wfd_link::{Event, Link, Options};
//!
//! let link = Link::lan(&Options::source("Laptop", 7236), |event| {
//!     if let Event::Found(display) = event {
//!         println!("{} at {}", display.name, display.address);
//!     }
//! })?;
//! link.scan();
//! # Ok::<(), wfd_link::Failure>(())
//! ```

mod direct;
mod event;
mod helper;
mod lan;
mod link;
mod options;

pub use direct::Access;
#[doc(hidden)]
pub use direct::{dbus_rule, diagnose};
pub use event::{Event, LinkKind, Sighting, State};
pub use helper::serve_as_helper;
pub use link::Link;
pub use options::{Options, Pin};
pub use wfd_protocol::session::Peer;
pub use wfd_protocol::{Failure, FailureKind, Step};
