//! MS-MICE: mDNS, and the sink's port 7250.

mod announcer;
mod caller;
mod mdns;

pub(crate) use announcer::Announcer;
pub(crate) use caller::Caller;
pub(crate) use mdns::host_name;
use wfd_network::StreamEvent;
use wfd_protocol::discovery::mice::{Message, Unusable};
use wfd_protocol::{Failure, FailureKind, Step};

/// News of the `n`th connection.
struct FromStream(u64, StreamEvent<Result<Message, Unusable>>);

fn lost(peer: &str) -> Failure {
    let cause = format!("the {peer} closed its connection on the local network without a word");
    Failure::new(
        FailureKind::Disconnected,
        Step::Streaming,
        cause,
        "check that it is still running and connected",
    )
}
