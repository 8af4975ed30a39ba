//! What the `wfd-source` and `wfd-sink` commands share. It is not for other programs.

mod board;
mod commands;
mod config;
mod console;
mod control;
mod doctor;
mod files;
mod links;
mod logging;
mod output;
mod report;
mod terminal;
mod user;
mod values;

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

pub use commands::SharedCommand;
pub use console::{Console, Digits, Input};
pub use doctor::Check;
pub use files::{config_folder, read_toml, state_folder};
pub use links::{LinkChoice, LinkOptions};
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
    /// At the exit, write a bug report with addresses, names and keys masked
    #[arg(long, global = true, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Take the options' defaults from this TOML file [default: source.toml or sink.toml in ~/.config/wfd]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read no such file
    #[arg(long, global = true)]
    no_config: bool,
}

/// What tells the two commands apart.
#[derive(Debug)]
pub struct Program {
    /// The command.
    pub name: &'static str,
    /// The name of its settings file.
    pub settings: &'static str,
    /// The stages of a frame in it, by the names of their spans. Each has the span whose count its
    /// time is divided by, if that is not the count of all frames, which has the repeats in it.
    pub stages: &'static [(&'static str, Option<&'static str>)],
}

static PROGRAM: OnceLock<Program> = OnceLock::new();

impl Program {
    /// Reads the command line, over the defaults in the settings file. Exits if either is wrong.
    pub fn parse<Options: clap::Parser>(self) -> Options {
        config::parse(PROGRAM.get_or_init(|| self).settings)
    }
}

fn program() -> &'static str {
    PROGRAM.get().map_or("wfd", |program| program.name)
}

/// The transport that the `t` key moves to.
pub fn other_transport(current: Transport) -> Transport {
    if current == Transport::Udp { Transport::Tcp } else { Transport::Udp }
}

/// Runs a command and exits. A failure is the last line, and the status is then 1, or 2 if the
/// options contradict each other.
pub fn run(
    common: &Common,
    checks: impl FnOnce() -> Vec<Check>,
    command: impl FnOnce() -> Result<(), Failure>,
) -> ! {
    logging::start(common);
    let failure = match &common.report {
        None => command().err(),
        Some(path) => {
            let outcome = report::create(path).and_then(|file| {
                let failure = command().err();
                report::write(file, &checks(), failure.as_ref()).map(|()| failure)
            });
            outcome.unwrap_or_else(|error| Some(report::unwritable(path, error)))
        }
    };
    // Held to the end, so that no other thread has the last word.
    let _stderr = std::io::stderr().lock();
    failure.iter().for_each(say);
    // Codec threads may still be winding down, under which their libraries' exit handlers can crash.
    signal_hook::low_level::exit(
        failure.map_or(0, |failure| if failure.kind() == FailureKind::Settings { 2 } else { 1 }),
    )
}
