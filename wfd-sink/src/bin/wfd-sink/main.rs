//! The `wfd-sink` command.

mod checks;
mod devices;
mod inspect;
mod options;
mod placard;
mod serving;
mod watching;

use wfd_cli::{Address, Console, Output, Program, User, say};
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
    let options: Options = Program {
        name: "wfd-sink",
        settings: "sink.toml",
        stages: &[("receive", None), ("decode", None), ("show", Some("show"))],
    }
    .parse();
    options.links.user.iter().for_each(User::take_environment);
    wfd_cli::run(
        &options.common,
        || checks::all(&options),
        || match &options.command {
            None | Some(Command::Serve) => serving::serve(&options),
            Some(Command::Connect { address }) => connect(&options, address),
            Some(Command::Inspect { capture, json, extract }) => options
                .links
                .drop_root()
                .and_then(|()| inspect::run(capture, *json, extract.as_deref())),
            Some(Command::Shared(command)) => command.run::<Options>(|| checks::all(&options)),
        },
    )
}
