//! RTP for a transport stream (RFC 3550, RFC 2250), and RTCP reports.

mod packet;
mod reorder;
mod rtcp;

pub use packet::{Packet, Packetizer};
pub use reorder::{GIVE_UP, MAX_HELD, Ordered, ReceptionCounts, Reorderer};
pub use rtcp::{Feedback, ReceiverReports, SenderReports};
