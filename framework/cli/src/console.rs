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
    /// A signal, the `q` key or the end of `--duration`.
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

impl<E: Send + 'static> Console<E> {
    /// Takes over the signals that end a program, and the keys if there is a terminal.
    pub fn open() -> Result<Self, Failure> {
        let (sender, receiver) = sync_channel(MAX_WAITING);
        let console = Self { sender, receiver, terminal: Terminal::open(), deadline: None };
        console.start_threads().map_err(|error| Failure::internal(Step::Start, error))?;
        Ok(console)
    }

    fn start_threads(&self) -> io::Result<()> {
        let (mut signals, sender) =
            (Signals::new([SIGINT, SIGTERM, SIGHUP, SIGCONT])?, self.sender.clone());
        thread::Builder::new().name("wfd-signals".into()).spawn(move || {
            for signal in signals.forever() {
                let _ = sender.send(if signal == SIGCONT {
                    Wakeup::Continued
                } else {
                    Wakeup::Input(Input::Quit)
                });
            }
        })?;
        if self.has_terminal() {
            let sender = self.sender.clone();
            thread::Builder::new().name("wfd-keys".into()).spawn(move || read_keys(&sender))?;
        }
        Ok(())
    }

    /// Whether there is someone to ask.
    pub fn has_terminal(&self) -> bool {
        self.terminal.is_some()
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

    /// Waits for the next input.
    pub fn wait(&mut self) -> Input<E> {
        loop {
            let wakeup = match self.deadline {
                Some(deadline) => self
                    .receiver
                    .recv_timeout(deadline.saturating_duration_since(Instant::now()))
                    .ok(),
                None => self.receiver.recv().ok(),
            };
            match wakeup {
                Some(Wakeup::Input(input)) => return input,
                Some(Wakeup::Continued) => self.terminal.iter().for_each(Terminal::take_keys),
                None => return Input::Quit,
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
