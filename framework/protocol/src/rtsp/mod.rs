//! RTSP/1.0 (RFC 2326), as far as Wi-Fi Display uses it.

mod decoder;
mod message;
mod transport;

pub use decoder::{Decoder, Fault, Frame, MAX_BODY, MAX_HEADERS, MAX_LINE, Refusal};
pub use message::{Message, StartLine, Status};
pub use transport::{Ports, TransportHeader};

/// The port that a source listens on unless it says otherwise.
pub const DEFAULT_PORT: u16 = 7236;
