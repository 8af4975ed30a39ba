//! The `wfd-sink` command.

mod devices;
mod options;
mod watching;

use clap::Parser;
use wfd_cli::{Console, Output, say};
use wfd_sink::{Failure, Recording, RemoteSource, Step};

use crate::options::{Command, Options};

fn host_name() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().trim().to_owned()
}

fn run(options: &Options, recording: Option<Recording>) -> Result<(), Failure> {
    let Command::Connect { address } = &options.command;
    let addresses = address.resolve("localhost")?;
    let (output, console) = (Output::open(options.common.stats.as_deref())?, Console::open()?);
    let builder = RemoteSource::builder()
        .name(options.name.clone().unwrap_or_else(host_name))
        .record(recording)
        .display(devices::display(options).map_err(|error| error.at(Step::Start))?)
        .transport(options.transport)
        .rtp_port(options.rtp_port.unwrap_or(0))
        .max_mode(options.max_mode)
        .max_bitrate(options.max_bitrate)
        .secondary(options.secondary)
        .on_event(console.sender());
    let builder = devices::add_sound(builder, options).map_err(|error| error.at(Step::Start))?;
    say(format!("connecting to {}", addresses[0]));
    watching::watch(builder.connect(addresses)?, console, output, options.common.duration)
}

fn main() {
    let options = Options::parse();
    wfd_cli::run(&options.common, || {
        let recording = options.record.as_ref().map(Recording::create).transpose()?;
        let outcome = run(&options, recording.clone());
        recording.into_iter().for_each(Recording::discard_if_empty);
        outcome
    })
}
