//! The `wfd-source` command.

mod casting;
mod checks;
mod choosing;
mod devices;
mod matching;
mod options;
mod remembered;
mod scanning;
mod serving;

use wfd_cli::{Address, Console, Output, Program, User, say};
use wfd_source::{Builder, Failure, IpNet};

use crate::options::{Change, Command, Options};
use crate::remembered::Store;

fn listen(
    options: &Options,
    address: &Address,
    allow: &[IpNet],
    coupled: bool,
) -> Result<(), Failure> {
    options.links.drop_root()?;
    let (builder, _devices) = devices::add_to(options.builder(), &options.media)?;
    let (output, mut console) = (Output::open(options.common.stats.as_deref())?, Console::open());
    console.take_over()?;
    let display = (allow.iter().copied().fold(builder, Builder::allow))
        .coupled(coupled)
        .ask_about_strangers(console.has_terminal())
        .on_event(console.sender())
        .listen(address.resolve("0.0.0.0")?[0])?;
    say(format!("listening on {}", display.local_addr()));
    serving::serve(display, console, output, options.common.duration);
    Ok(())
}

fn displays(change: Option<&Change>) -> Result<(), Failure> {
    let store = Store::of_user()?;
    match change {
        None => store.read().map(|displays| displays.iter().for_each(wfd_cli::print)),
        Some(Change::Rename { old, new }) => store.rename(old, new),
        Some(Change::Forget { name }) => store.forget(name),
    }
}

fn run(options: &Options) -> Result<(), Failure> {
    match &options.command {
        None => casting::cast(options, None),
        Some(Command::Cast { target }) => casting::cast(options, target.as_deref()),
        Some(Command::Scan { seconds, json }) => scanning::scan(&options.links, *seconds, *json),
        Some(Command::Displays { change }) => {
            options.links.drop_root().and_then(|()| displays(change.as_ref()))
        }
        Some(Command::Listen { address, allow, coupled }) => {
            listen(options, address, allow, *coupled)
        }
        Some(Command::Shared(command)) => command.run::<Options>(|| checks::all(options)),
    }
}

fn main() {
    let options: Options = Program {
        name: "wfd-source",
        settings: "source.toml",
        stages: &[
            ("capture", Some("capture")),
            ("convert", Some("convert")),
            ("encode", Some("convert")),
            ("send", None),
        ],
    }
    .parse();
    options.links.user.iter().for_each(User::take_environment);
    wfd_cli::run(&options.common, || checks::all(&options), || run(&options))
}
