//! Wi-Fi Direct in a privileged process of its own.
//!
//! The two speak JSON lines on the helper's standard input and output, and the helper can be asked
//! only what a [`Link`] can. It ends with its input, so it also cleans up after a crash of the other.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{self, Child, ChildStdin, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};

use serde::Serialize;
use serde::de::DeserializeOwned;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::link::{Command, Port, no_resources};
use crate::{Event, Link, LinkKind, Options};

const MAX_LINE: u64 = 1 << 16;

#[derive(Serialize, serde::Deserialize)]
enum News {
    Opened(Result<(), Failure>),
    Event(Event),
}

fn write(mut to: impl Write, message: &impl Serialize) {
    // If the other process has gone, reading from it shows that.
    if let Ok(line) = serde_json::to_string(message) {
        let _ = to.write_all((line + "\n").as_bytes());
    }
}

fn read<T: DeserializeOwned>(from: &mut impl BufRead) -> Option<T> {
    let mut line = String::new();
    from.take(MAX_LINE).read_line(&mut line).ok()?;
    serde_json::from_str(&line).ok()
}

/// The helper's side of [`Link::direct_through`]. It returns, with everything put back, when its
/// input ends or when the function that it passes to `stop_with` is called.
pub fn serve_as_helper(stop_with: impl FnOnce(Box<dyn Fn() + Send>)) {
    let Some(options) = read::<Options>(&mut io::stdin().lock()) else { return };
    let (sender, commands) = mpsc::sync_channel(16);
    let stopper = sender.clone();
    stop_with(Box::new(move || drop(stopper.send(None))));
    let link = Link::direct(&options, |event| write(io::stdout(), &News::Event(event)));
    write(io::stdout(), &News::Opened(link.as_ref().map(drop).map_err(Failure::clone)));
    let Ok(link) = link else { return };
    std::thread::spawn(
        move || while sender.send(read::<Command>(&mut io::stdin().lock())).is_ok() {},
    );
    commands.into_iter().map_while(|command| command).for_each(|command| link.port.send(command));
}

struct Helper {
    input: Option<ChildStdin>,
    child: Child,
    is_closing: Arc<AtomicBool>,
}

impl Port for Helper {
    fn send(&self, command: Command) {
        self.input.iter().for_each(|input| write(input, &command));
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.is_closing.store(true, Ordering::Relaxed);
        self.input = None;
        let _ = self.child.wait();
    }
}

fn gone(step: Step, what: &str) -> Failure {
    let cause = format!("the privileged helper for Wi-Fi Direct {what}");
    Failure::new(
        FailureKind::Device,
        step,
        cause,
        "grant the permission that it asks for, or start this as root with --user",
    )
}

impl Link {
    /// Wi-Fi Direct in another process, so that this one needs no privilege. `helper` has to run,
    /// as root, a program that calls [`serve_as_helper`].
    pub fn direct_through(
        mut helper: process::Command,
        options: &Options,
        on_event: impl Fn(Event) + Send + 'static,
    ) -> Result<Self, Failure> {
        // In a group of its own, so that Ctrl-C does not take the link from under the teardown.
        helper.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        let mut child = helper
            .spawn()
            .map_err(|error| gone(Step::Start, &format!("cannot be started: {error}")))?;
        let mut output = BufReader::new(child.stdout.take().expect("it was piped"));
        let helper = Helper { input: child.stdin.take(), child, is_closing: Arc::default() };
        helper.input.iter().for_each(|input| write(input, options));
        loop {
            match read(&mut output).ok_or_else(|| gone(Step::Start, "was not allowed to start"))? {
                News::Event(event) => on_event(event),
                News::Opened(outcome) => break outcome?,
            }
        }
        let is_closing = helper.is_closing.clone();
        let relay = move || {
            while let Some(News::Event(event)) = read(&mut output) {
                on_event(event);
            }
            if !is_closing.load(Ordering::Relaxed) {
                on_event(Event::Broken(gone(Step::Pairing, "has stopped")));
            }
        };
        std::thread::Builder::new().name("wfd-helper".into()).spawn(relay).map_err(no_resources)?;
        Ok(Self { kind: LinkKind::Direct, port: Box::new(helper) })
    }
}
