//! What the `wfd-source` and `wfd-sink` commands share. It is not for other programs.

mod console;
mod files;
mod links;
mod output;
mod terminal;
mod user;
mod values;

use std::path::PathBuf;
use std::time::Duration;

pub use console::{Console, Digits, Input};
pub use files::{config_folder, read_toml, state_folder};
pub use links::{LinkChoice, LinkOptions, SharedCommand};
pub use output::{Output, print, say};
pub use user::User;
pub use values::{Address, Auto, parse_duration};
use wfd_protocol::format::Transport;
use wfd_protocol::{Failure, FailureKind};

/// The options of both commands.
#[derive(Debug, clap::Args)]
pub struct Common {
    /// Tear down this long after play begins, and exit
    #[arg(long, global = true, value_name = "SECONDS", value_parser = parse_duration)]
    pub duration: Option<Duration>,
    /// Append a JSON line a second, and a summary, to this file (- for standard output)
    #[arg(long, global = true, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Log every RTSP message
    #[arg(long, short, global = true)]
    pub verbose: bool,
}

/// The transport that the `t` key moves to.
pub fn other_transport(current: Transport) -> Transport {
    if current == Transport::Udp { Transport::Tcp } else { Transport::Udp }
}

/// Runs a command and exits. A failure is the last line, and the status is then 1, or 2 if the
/// options contradict each other.
pub fn run(common: &Common, command: impl FnOnce() -> Result<(), Failure>) -> ! {
    let level = if common.verbose { tracing::Level::DEBUG } else { tracing::Level::WARN };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_timer(tracing_subscriber::fmt::time::uptime())
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .init();
    let failure = command().err();
    // Held to the end, so that no other thread has the last word.
    let _stderr = std::io::stderr().lock();
    failure.iter().for_each(say);
    // Codec threads may still be winding down, under which their libraries' exit handlers can crash.
    signal_hook::low_level::exit(
        failure.map_or(0, |failure| if failure.kind() == FailureKind::Settings { 2 } else { 1 }),
    )
}
