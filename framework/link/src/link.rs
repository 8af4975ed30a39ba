//! The public handle.

use std::sync::mpsc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use wfd_looper::{Context, Handler, Handles, Looper, Recipient, Reply};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::direct::Controller;
use crate::lan::{Announcer, Caller};
use crate::{Event, LinkKind, Options, Pin, Sighting};

const OPENING_LIMIT: Duration = Duration::from_secs(30);
const CLOSING_LIMIT: Duration = Duration::from_secs(15);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Command {
    Scan,
    Connect(Sighting, Option<Pin>),
    EnterPin(Pin),
    SetAvailable(bool),
    Disconnect,
}

/// Answered when everything has been put back.
pub(crate) struct Close(pub Reply<()>);

/// What stands behind a handle. Dropping it closes the link, and waits for that.
pub(crate) trait Port: Send + Sync {
    fn send(&self, command: Command);
}

impl<A: Handles<Command> + Handles<Close>> Port for Closing<A> {
    fn send(&self, command: Command) {
        self.0.tell(command);
    }
}

struct Closing<A: Handles<Close>>(wfd_looper::Owned<A>);

impl<A: Handles<Close>> Drop for Closing<A> {
    fn drop(&mut self) {
        let _ = self.0.ask(Close, CLOSING_LIMIT);
    }
}

/// A link's actor, which is made at once and then opened on its own thread.
pub(crate) trait LinkActor: Handler + Handles<Command> + Handles<Close> {
    fn new(options: Options, notify: Recipient<Event>) -> Self;
    fn open(&mut self, ctx: &mut Context<Self>) -> Result<(), Failure>;
}

pub(crate) fn no_resources(error: impl std::fmt::Display) -> Failure {
    Failure::new(
        FailureKind::Device,
        Step::Start,
        format!("cannot start the link: {error}"),
        "close other programs, and try again",
    )
}

/// One way of finding and reaching peers. Dropping it takes the link down, and puts back whatever
/// it changed.
pub struct Link {
    pub(crate) kind: LinkKind,
    pub(crate) port: Box<dyn Port>,
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Link({})", self.kind)
    }
}

impl Link {
    /// Wi-Fi Direct, in this process. [`Access::to`](crate::Access::to) says what that takes.
    ///
    /// `on_event` is called on the link's thread, so it must not block.
    pub fn direct(
        options: &Options,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Self, Failure> {
        Self::start::<Controller>(LinkKind::Direct, options, on_event)
    }

    /// MS-MICE on the local network, which needs no privilege.
    pub fn lan(
        options: &Options,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Self, Failure> {
        match (options.is_sink, options.uses_pin) {
            (_, true) => {
                let cause = "the local network link cannot check a PIN";
                Err(Failure::new(
                    FailureKind::Settings,
                    Step::Start,
                    cause,
                    "use Wi-Fi Direct, or leave out --pin",
                ))
            }
            (true, _) => Self::start::<Announcer>(LinkKind::Lan, options, on_event),
            (false, _) => Self::start::<Caller>(LinkKind::Lan, options, on_event),
        }
    }

    fn start<A: LinkActor>(
        kind: LinkKind,
        options: &Options,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Self, Failure> {
        let notify = Recipient::new(move |event| {
            on_event(event);
            Ok(())
        });
        let (for_panic, options, (opened, opening)) =
            (notify.clone(), options.clone(), mpsc::channel());
        let on_panic = Recipient::new(move |panic| {
            for_panic.post(Event::Broken(Failure::internal(Step::Pairing, panic)))
        });
        let looper = Looper::start(&format!("wfd-{kind}")).map_err(no_resources)?;
        let actor = Closing(looper.register_supervised("Link", on_panic, move |ctx| {
            let mut actor = A::new(options, notify);
            let _ = opened.send(actor.open(ctx));
            actor
        }));
        opening.recv_timeout(OPENING_LIMIT).map_err(no_resources)??;
        Ok(Self { kind, port: Box::new(actor) })
    }

    /// Which way this is.
    pub fn kind(&self) -> LinkKind {
        self.kind
    }

    /// Has a source look for displays, until it connects.
    pub fn scan(&self) {
        self.port.send(Command::Scan);
    }

    /// Has a source connect to a display, with the PIN that it shows if that is known.
    pub fn connect(&self, display: &Sighting, pin: Option<Pin>) {
        self.port.send(Command::Connect(display.clone(), pin));
    }

    /// Answers [`Event::NeedsPin`].
    pub fn enter_pin(&self, pin: Pin) {
        self.port.send(Command::EnterPin(pin));
    }

    /// Says whether a sink is free. One that is busy on another link turns sources away.
    pub fn set_available(&self, is_available: bool) {
        self.port.send(Command::SetAvailable(is_available));
    }

    /// Takes the link down, or gives up connecting. A sink then waits for the next source.
    pub fn disconnect(&self) {
        self.port.send(Command::Disconnect);
    }
}
