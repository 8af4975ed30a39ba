//! The `wfd-sink` command.

mod devices;
mod options;
mod placard;
mod serving;
mod watching;

use clap::Parser;
use wfd_cli::{Address, Console, Output, User, say};
use wfd_sink::Failure;

use crate::devices::Devices;
use crate::options::{Command, Options};

fn connect(options: &Options, address: &Address) -> Result<(), Failure> {
    options.links.drop_root()?;
    let (addresses, console) = (address.resolve("localhost")?, Console::open());
    let (output, devices) =
        (Output::open(options.common.stats.as_deref())?, Devices::open(options)?);
    say(format!("connecting to {}", addresses[0]));
    let source = devices.builder.clone().on_event(console.sender()).connect(addresses)?;
    watching::watch(source, console, output, options.common.duration)
}

fn main() {
    let options = Options::parse();
    options.links.user.iter().for_each(User::take_environment);
    wfd_cli::run(&options.common, || match &options.command {
        None | Some(Command::Serve) => serving::serve(&options),
        Some(Command::Connect { address }) => connect(&options, address),
        Some(Command::Shared(command)) => command.run(),
    })
}
