//! The actix actor that hosts one handler and contains its panics.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;

use actix::ActorContext;

use crate::queue::{Delivery, HandlerId, Queue};
use crate::watch::Watches;
use crate::{Address, Context, Handler, Panicked, Recipient};

pub(crate) struct Resident<H> {
    pub handler: H,
    pub ctx: Context<H>,
}

/// A [`Resident`] of any type.
trait Hosted: Any {
    fn stopped(&mut self);
}

impl<H: Handler> Hosted for Resident<H> {
    fn stopped(&mut self) {
        self.handler.stopped();
    }
}

/// A handler's place on its looper.
pub(crate) struct Seat {
    pub queue: Arc<Queue>,
    pub id: HandlerId,
    pub watches: Rc<Watches>,
}

/// A handler yet to be built, on its looper's thread, so that it need not be `Send`.
pub(crate) struct Blueprint {
    pub name: String,
    owner: Option<Recipient<Panicked>>,
    build: Box<dyn FnOnce(Seat) -> Box<dyn Hosted> + Send>,
}

impl Blueprint {
    pub fn new<H: Handler>(
        name: &str,
        owner: Option<Recipient<Panicked>>,
        build: impl FnOnce(&mut Context<H>) -> H + Send + 'static,
    ) -> Self {
        let escalate = owner.clone();
        let build = move |seat: Seat| -> Box<dyn Hosted> {
            let mut ctx = Context::new(Address::new(seat.queue, seat.id), escalate, seat.watches);
            let mut handler = build(&mut ctx);
            handler.started(&mut ctx);
            Box::new(Resident { handler, ctx })
        };
        Self { name: name.to_owned(), owner, build: Box::new(build) }
    }
}

pub(crate) struct Host {
    name: String,
    owner: Option<Recipient<Panicked>>,
    queue: Arc<Queue>,
    id: HandlerId,
    resident: Option<Box<dyn Hosted>>,
}

impl Host {
    /// Builds the handler, or reports its panic and returns `None`.
    pub fn new(Blueprint { name, owner, build }: Blueprint, seat: Seat) -> Option<Self> {
        let mut host = Self { name, owner, queue: seat.queue.clone(), id: seat.id, resident: None };
        host.contain(|resident| *resident = Some(build(seat)));
        host.resident.is_some().then_some(host)
    }

    fn contain(&mut self, work: impl FnOnce(&mut Option<Box<dyn Hosted>>)) {
        let Err(payload) = catch_unwind(AssertUnwindSafe(|| work(&mut self.resident))) else {
            return;
        };
        // Half-updated state may panic again as it is dropped; the first report is the useful one.
        let _ = catch_unwind(AssertUnwindSafe(|| {
            self.queue.unregister(self.id);
            self.resident = None;
        }));
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        let panic = Panicked {
            handler: self.name.clone(),
            message: text.unwrap_or("no message").to_owned(),
        };
        if self.owner.as_ref().is_none_or(|owner| owner.post(panic.clone()).is_err()) {
            tracing::error!("{panic}");
        }
    }
}

impl actix::Actor for Host {
    type Context = actix::Context<Self>;
}

pub(crate) enum Turn {
    Deliver(Delivery),
    Stop,
}

impl actix::Message for Turn {
    /// Whether the handler lives on.
    type Result = bool;
}

impl actix::Handler<Turn> for Host {
    type Result = bool;

    fn handle(&mut self, turn: Turn, actor: &mut Self::Context) -> bool {
        let (queue, id) = (self.queue.clone(), self.id);
        self.contain(|resident| match (turn, resident.as_deref_mut()) {
            (Turn::Deliver(delivery), Some(hosted)) => delivery(hosted),
            (Turn::Stop, Some(hosted)) => {
                hosted.stopped();
                *resident = None;
                queue.unregister(id);
            }
            (_, None) => {}
        });
        if self.resident.is_none() {
            actor.stop();
        }
        self.resident.is_some()
    }
}
