//! A handler's view of its looper.

use std::any::TypeId;
use std::collections::HashMap;
use std::io;
use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::time::Instant;

use crate::address::delivery;
use crate::watch::Watches;
use crate::{Address, Handler, Handles, Looper, Owned, Panicked, Pending, Recipient, Watch};

/// Passed to a handler with every message: its own address, the time, alarms, and children.
pub struct Context<H> {
    address: Address<H>,
    owner: Option<Recipient<Panicked>>,
    watches: Rc<Watches>,
    alarms: HashMap<TypeId, Pending>,
}

impl<H: Handler> Context<H> {
    pub(crate) fn new(
        address: Address<H>,
        owner: Option<Recipient<Panicked>>,
        watches: Rc<Watches>,
    ) -> Self {
        Self { address, owner, watches, alarms: HashMap::new() }
    }

    /// This handler's address.
    pub fn address(&self) -> &Address<H> {
        &self.address
    }

    /// The time on this looper's clock.
    pub fn now(&self) -> Instant {
        self.address.queue.clock.now()
    }

    /// The looper that this handler lives on.
    pub fn looper(&self) -> Looper {
        Looper::handle(self.address.queue.clone())
    }

    /// Starts another looper on the same clock.
    pub fn start_looper(&self, name: &str) -> io::Result<Looper> {
        Looper::with_clock(name, self.address.queue.clock.clone())
    }

    /// Registers a child on this looper. Its panic reaches [`Handler::child_panicked`].
    pub fn spawn<Child: Handler>(
        &self,
        name: &str,
        build: impl FnOnce(&mut Context<Child>) -> Child + Send + 'static,
    ) -> Owned<Child> {
        self.spawn_on(&self.looper(), name, build)
    }

    /// Registers a child on any looper. Its panic reaches [`Handler::child_panicked`].
    pub fn spawn_on<Child: Handler>(
        &self,
        looper: &Looper,
        name: &str,
        build: impl FnOnce(&mut Context<Child>) -> Child + Send + 'static,
    ) -> Owned<Child> {
        let parent = self.address.clone();
        let owner = Recipient::new(move |panic| {
            parent.call_at(None, |parent, ctx| parent.child_panicked(panic, ctx)).map(drop)
        });
        looper.register_supervised(name, owner, build)
    }

    /// Sets, moves or (with `None`) clears this handler's one alarm for messages of type `M`.
    ///
    /// This suits a state machine that names its next deadline after every step.
    pub fn set_alarm<M: Send + 'static>(&mut self, at: Option<Instant>, message: M)
    where
        H: Handles<M>,
    {
        let kind = TypeId::of::<M>();
        if self.alarms.get(&kind).zip(at).is_some_and(|(alarm, at)| alarm.waits_for(at)) {
            return;
        }
        self.alarms.remove(&kind).map(Pending::cancel);
        if let Some(Ok(alarm)) = at.map(|at| self.address.post_at(message, at)) {
            self.alarms.insert(kind, alarm);
        }
    }

    /// Delivers `message` again and again for as long as `descriptor` is readable or has failed,
    /// taking turns with the queue, until the [`Watch`] is dropped.
    pub fn watch<M: Clone + Send + 'static>(
        &self,
        descriptor: BorrowedFd<'_>,
        message: M,
    ) -> io::Result<Watch>
    where
        H: Handles<M>,
    {
        self.watches.add(descriptor, self.address.id, move || {
            let message = message.clone();
            delivery(|handler: &mut H, ctx| handler.handle(message, ctx))
        })
    }

    pub(crate) fn tell_owner(&self, panic: Panicked) {
        if let Some(owner) = &self.owner {
            owner.tell(panic);
        }
    }
}
