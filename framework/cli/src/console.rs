//! The one queue that a command's main thread waits on.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use wfd_protocol::{Failure, Step};

use crate::terminal::{Terminal, is_foreground};

/// Reached only if the output has been blocked for hours. Later events are then dropped.
const MAX_WAITING: usize = 16_384;

/// What the main thread is woken for.
#[derive(Debug)]
pub enum Input<E> {
    /// An event of the library.
    Event(E),
    /// A key at the terminal, in lower case.
    Key(char),
    /// `resume`, or `pause`, from another process.
    Play(bool),
    /// The limit of a wait.
    Limit,
    /// A signal, the `q` key, `stop` or the end of `--duration`.
    Quit,
}

enum Wakeup<E> {
    Input(Input<E>),
    Continued,
}

/// Gathers events, keys, signals and a deadline.
pub struct Console<E> {
    sender: SyncSender<Wakeup<E>>,
    receiver: Receiver<Wakeup<E>>,
    terminal: Option<Terminal>,
    control: Option<crate::control::Server>,
    deadline: Option<Instant>,
}

fn read_keys<E>(sender: &SyncSender<Wakeup<E>>) {
    let mut key = [0];
    loop {
        while !is_foreground() {
            thread::sleep(Duration::from_secs(1));
        }
        let input = match io::stdin().read_exact(&mut key).map(|()| key[0].to_ascii_lowercase()) {
            Ok(b'q') => Input::Quit,
            Ok(key) => Input::Key(key.into()),
            Err(_) => return,
        };
        let _ = sender.send(Wakeup::Input(input));
    }
}

pub(crate) fn on_signals(handle: impl Fn(i32) + Send + 'static) -> Result<(), Failure> {
    let started = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGCONT]).and_then(|mut signals| {
        thread::Builder::new()
            .name("wfd-signals".into())
            .spawn(move || signals.forever().for_each(handle))
    });
    started.map(drop).map_err(|error| Failure::internal(Step::Start, error))
}

/// A number that is being typed.
#[derive(Debug, Default)]
pub struct Digits(String);

impl Digits {
    /// Takes a key, and echoes it. Returns the digits when it is Enter.
    pub fn press(&mut self, key: char) -> Option<String> {
        let echo = |text: &str| drop(io::Write::write_all(&mut io::stderr(), text.as_bytes()));
        match key {
            '0'..='9' if self.0.len() < 16 => {
                self.0.push(key);
                echo(&self.0[self.0.len() - 1..]);
            }
            '\x08' | '\x7f' if self.0.pop().is_some() => echo("\x08 \x08"),
            '\n' | '\r' => {
                echo("\n");
                return Some(std::mem::take(&mut self.0));
            }
            _ => {}
        }
        None
    }
}

impl<E: Send + 'static> Console<E> {
    /// A queue for events. Until [`take_over`](Self::take_over), a signal ends the program as usual.
    pub fn open() -> Self {
        let (sender, receiver) = sync_channel(MAX_WAITING);
        Self { sender, receiver, terminal: None, control: None, deadline: None }
    }

    /// Opens the control socket, and takes over the signals, and the keys if there is a terminal. Anything that waits for the
    /// user in another way, as for a password or a dialog, has to come before this.
    pub fn take_over(&mut self) -> Result<(), Failure> {
        let (for_signals, for_keys) = (self.sender.clone(), self.sender.clone());
        on_signals(move |signal| {
            drop(for_signals.send(if signal == SIGCONT {
                Wakeup::Continued
            } else {
                Wakeup::Input(Input::Quit)
            }))
        })?;
        let for_control = self.sender.clone();
        let control = crate::control::Server::start(move |word| {
            let input = match word {
                "pause" | "resume" => Input::Play(word == "resume"),
                "stop" => Input::Quit,
                _ => return,
            };
            let _ = for_control.try_send(Wakeup::Input(input));
        });
        self.control = control
            .map_err(|error| crate::say(format!("status, pause and stop will not work: {error}")))
            .ok();
        let reader = thread::Builder::new().name("wfd-keys".into());
        self.terminal =
            Terminal::open().filter(|_| reader.spawn(move || read_keys(&for_keys)).is_ok());
        Ok(())
    }

    /// Whether there is someone to ask.
    pub fn has_terminal(&self) -> bool {
        is_foreground()
    }

    /// A function that queues an event and never blocks.
    pub fn sender(&self) -> impl Fn(E) + Clone + Send + Sync + use<E> {
        let sender = self.sender.clone();
        move |event| drop(sender.try_send(Wakeup::Input(Input::Event(event))))
    }

    /// Sets or clears the time after which [`Input::Quit`] comes.
    pub fn quit_after(&mut self, duration: Option<Duration>) {
        self.deadline = duration.map(|duration| Instant::now() + duration);
    }

    /// Waits for the next input, or until `limit`.
    pub fn wait(&mut self, limit: Option<Instant>) -> Input<E> {
        loop {
            let wakeup = match self.deadline.into_iter().chain(limit).min() {
                Some(until) => {
                    self.receiver.recv_timeout(until.saturating_duration_since(Instant::now())).ok()
                }
                None => self.receiver.recv().ok(),
            };
            match wakeup {
                Some(Wakeup::Input(input)) => return input,
                Some(Wakeup::Continued) => self.terminal.iter().for_each(Terminal::take_keys),
                None if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) => {
                    return Input::Quit;
                }
                None => return Input::Limit,
            }
        }
    }

    /// The events that are still queued.
    pub fn remaining_events(&self) -> impl Iterator<Item = E> {
        self.receiver.try_iter().filter_map(|wakeup| match wakeup {
            Wakeup::Input(Input::Event(event)) => Some(event),
            _ => None,
        })
    }
}
