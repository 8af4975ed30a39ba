//! RTP for a transport stream (RFC 3550, RFC 2250), with its repair and its bitrate.

mod feedback;
mod packet;
mod rate;
mod receiver;
mod reorder;
mod rtcp;
mod sender;

pub use packet::{Packet, Packetizer};
pub use rate::FLOOR;
pub use receiver::Receiver;
pub use reorder::{GIVE_UP, MAX_HELD, Ordered, ReceptionCounts, Reorderer};
pub use rtcp::{Feedback, ReceiverReports, SenderReports};
pub use sender::{Sender, SenderConfig, SenderCounts};
