//! Showing pictures, on a thread that does nothing else.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use wfd_looper::{Context, Handler, Handles, Looper, Owned, Recipient, Shared};
use wfd_protocol::uibc::InputEvent;

use crate::{Error, Monitor, Picture, Result};

const POLL_PERIOD: Duration = Duration::from_millis(25);
/// When nothing has been shown for a second.
const IDLE_PERIOD: Duration = Duration::from_millis(200);
const INPUT_PERIOD: Duration = Duration::from_millis(4);
const MONITOR_PERIOD: Duration = Duration::from_secs(2);
const OPENING_LIMIT: Duration = Duration::from_secs(10);

/// Something that shows pictures.
pub trait Screen {
    /// Shows a picture now. While this runs, newer pictures replace each other.
    fn show(&mut self, picture: &Picture) -> Result<()>;

    /// Deals with the window system, from 5 times a second to 250 while input is sent. Returns what the
    /// user has done.
    fn poll(&mut self) -> Result<Vec<DisplayEvent>> {
        Ok(Vec::new())
    }

    /// Whether input goes to the source from now on, as [`DisplayEvent::Input`].
    fn send_input(&mut self, _is_on: bool) {}

    /// The panel. It is asked for every two seconds.
    fn monitor(&mut self) -> Monitor {
        Monitor::default()
    }
}

/// What a [`Display`] reports.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum DisplayEvent {
    /// The user has closed the window.
    Closed,
    /// The user has typed this character.
    Typed(char),
    /// Input for the source, with its places in the picture that is shown.
    Input(InputEvent),
    /// The panel is now this one.
    Monitor(Monitor),
    /// Nothing can be shown.
    Failed(Error),
}

/// What the handles and the actor share.
#[derive(Debug, Default)]
struct State {
    monitor: Monitor,
    observers: Vec<Recipient<DisplayEvent>>,
}

fn report(shared: &Shared<State>, event: DisplayEvent) {
    shared.with(|shared| shared.observers.retain(|observer| observer.post(event.clone()).is_ok()));
}

/// A handle to a [`Screen`] on a looper. The screen closes with its last handle.
#[derive(Debug, Clone)]
pub struct Display {
    actor: Arc<Owned<DisplayActor>>,
    shared: Shared<State>,
}

pub(crate) fn no_thread(error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot start the display's thread: {error}"), "close other programs")
}

impl Display {
    /// Opens a screen on a thread of its own.
    pub fn new<S: Screen + 'static>(
        open: impl FnOnce() -> Result<S> + Send + 'static,
    ) -> Result<Self> {
        Self::on(&Looper::start("wfd-display").map_err(no_thread)?, open)
    }

    pub(crate) fn on<S: Screen + 'static>(
        looper: &Looper,
        open: impl FnOnce() -> Result<S> + Send + 'static,
    ) -> Result<Self> {
        let (shared, (opened, opening)) = (Shared::<State>::default(), mpsc::channel());
        let (for_actor, for_panic) = (shared.clone(), shared.clone());
        let on_panic = Recipient::new(move |panic| {
            report(
                &for_panic,
                DisplayEvent::Failed(Error::new(panic, "this is a bug, please report it")),
            );
            Ok(())
        });
        let actor = looper.register_supervised("Display", on_panic, move |ctx| {
            let screen = open().map(|screen| Box::new(screen) as Box<dyn Screen>);
            let outcome = screen.as_ref().map(drop).map_err(Error::clone);
            let mut actor = DisplayActor {
                screen: screen.ok(),
                sends_input: false,
                busy_until: ctx.now(),
                shared: for_actor,
            };
            actor.handle(CheckMonitor, ctx);
            actor.handle(Poll, ctx);
            let _ = opened.send(outcome);
            actor
        });
        let stuck = |_| Error::new("the display does not respond", "check the window system");
        opening.recv_timeout(OPENING_LIMIT).map_err(stuck)??;
        Ok(Self { actor: Arc::new(actor), shared })
    }

    /// Shows a picture, in place of any that still waits.
    pub fn show(&self, picture: Picture) {
        let _ = self.actor.post_latest(picture);
    }

    /// Whether what the user does goes to the source.
    pub fn send_input(&self, is_on: bool) {
        self.actor.tell(SendInput(is_on));
    }

    /// The panel, as last seen.
    pub fn monitor(&self) -> Monitor {
        self.shared.with(|shared| shared.monitor.clone())
    }

    /// Reports events to `observer`, beginning with the panel, until it is gone. It must only post.
    pub fn observe(&self, observer: Recipient<DisplayEvent>) {
        self.shared.with(|shared| shared.observers.push(observer));
        // This also weeds out those that have gone.
        report(&self.shared, DisplayEvent::Monitor(self.monitor()));
    }
}

struct Poll;
struct SendInput(bool);
struct CheckMonitor;

struct DisplayActor {
    screen: Option<Box<dyn Screen>>,
    sends_input: bool,
    busy_until: Instant,
    shared: Shared<State>,
}

impl Handler for DisplayActor {}

impl Handles<Picture> for DisplayActor {
    fn handle(&mut self, picture: Picture, ctx: &mut Context<Self>) {
        self.busy_until = ctx.now() + Duration::from_secs(1);
        let _stage = tracing::trace_span!(target: "wfd::stage", "show").entered();
        if let Some(Err(error)) = self.screen.as_mut().map(|screen| screen.show(&picture)) {
            report(&self.shared, DisplayEvent::Failed(error));
        }
    }
}

impl Handles<Poll> for DisplayActor {
    fn handle(&mut self, _: Poll, ctx: &mut Context<Self>) {
        let Some(screen) = &mut self.screen else { return };
        let events = screen.poll().unwrap_or_else(|error| vec![DisplayEvent::Failed(error)]);
        events.into_iter().for_each(|event| report(&self.shared, event));
        let period = match self.sends_input {
            true => INPUT_PERIOD,
            false if ctx.now() < self.busy_until => POLL_PERIOD,
            false => IDLE_PERIOD,
        };
        ctx.set_alarm(Some(ctx.now() + period), Poll);
    }
}

impl Handles<SendInput> for DisplayActor {
    fn handle(&mut self, SendInput(is_on): SendInput, ctx: &mut Context<Self>) {
        ctx.set_alarm(Some(ctx.now()), Poll);
        self.sends_input = is_on;
        self.screen.iter_mut().for_each(|screen| screen.send_input(is_on));
    }
}

impl Handles<CheckMonitor> for DisplayActor {
    fn handle(&mut self, _: CheckMonitor, ctx: &mut Context<Self>) {
        let Some(monitor) = self.screen.as_mut().map(|screen| screen.monitor()) else { return };
        if self.shared.with(|shared| std::mem::replace(&mut shared.monitor, monitor.clone()))
            != monitor
        {
            report(&self.shared, DisplayEvent::Monitor(monitor));
        }
        ctx.set_alarm(Some(ctx.now() + MONITOR_PERIOD), CheckMonitor);
    }
}
