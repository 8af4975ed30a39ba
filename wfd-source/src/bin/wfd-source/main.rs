//! The `wfd-source` command.

mod devices;
mod options;
mod serving;

use clap::Parser;
use wfd_cli::{Console, Output, say};
use wfd_source::{Builder, Failure, Step};

use crate::options::{Command, Options};

fn run(options: &Options) -> Result<(), Failure> {
    let builder = devices::add_to(options.builder(), &options.media)
        .map_err(|error| error.at(Step::Start))?;
    let (output, console) = (Output::open(options.common.stats.as_deref())?, Console::open()?);
    let Command::Listen { address, allow, coupled } = &options.command;
    let display = (allow.iter().copied().fold(builder, Builder::allow))
        .coupled(*coupled)
        .ask_about_strangers(console.has_terminal())
        .on_event(console.sender())
        .listen(address.resolve("0.0.0.0")?[0])?;
    say(format!("listening on {}", display.local_addr()));
    serving::serve(display, console, output, options.common.duration);
    Ok(())
}

fn main() {
    let options = Options::parse();
    wfd_cli::run(&options.common, || run(&options))
}
