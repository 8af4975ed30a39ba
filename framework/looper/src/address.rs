//! The ways to reach a handler.

use std::any::{Any, TypeId};
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::host::Resident;
use crate::queue::{Delivery, HandlerId, Job, Queue, Slot};
use crate::{Context, Handler, Handles};

/// The handler has stopped, or its owner has let go of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the handler is gone")]
pub struct Gone;

/// A weak reference to a handler: it can post, and does not keep the handler alive.
pub struct Address<H> {
    pub(crate) queue: Arc<Queue>,
    pub(crate) id: HandlerId,
    handler: PhantomData<fn(H)>,
}

impl<H> Clone for Address<H> {
    fn clone(&self) -> Self {
        Self::new(self.queue.clone(), self.id)
    }
}

impl<H> fmt::Debug for Address<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {:?}", std::any::type_name::<H>(), self.queue)
    }
}

pub(crate) fn delivery<H: Handler>(
    call: impl FnOnce(&mut H, &mut Context<H>) + Send + 'static,
) -> Delivery {
    Box::new(|resident: &mut dyn Any| {
        let Resident { handler, ctx } =
            resident.downcast_mut().expect("an address has its handler's type");
        call(handler, ctx);
    })
}

fn deliver<H: Handles<M>, M: Send + 'static>(message: M) -> Job {
    Job::Deliver(delivery(|handler: &mut H, ctx| handler.handle(message, ctx)))
}

impl<H> Address<H> {
    pub(crate) fn new(queue: Arc<Queue>, id: HandlerId) -> Self {
        Self { queue, id, handler: PhantomData }
    }

    /// Whether the handler still takes messages.
    pub fn is_alive(&self) -> bool {
        self.queue.takes_messages(self.id)
    }

    /// Queues a message behind all that are due.
    pub fn post<M: Send + 'static>(&self, message: M) -> Result<(), Gone>
    where
        H: Handles<M>,
    {
        self.queue.post(self.id, deliver::<H, M>(message), None).map(drop)
    }

    /// Like [`post`](Self::post), for a sender that has nothing to do about a handler that is gone.
    pub fn tell<M: Send + 'static>(&self, message: M)
    where
        H: Handles<M>,
    {
        let _ = self.post(message);
    }

    /// Queues a message for delivery after a delay.
    pub fn post_delayed<M: Send + 'static>(&self, message: M, by: Duration) -> Result<Pending, Gone>
    where
        H: Handles<M>,
    {
        self.post_at(message, after(self.queue.clock.now(), by))
    }

    /// Queues a message for delivery at an instant on the looper's clock.
    pub fn post_at<M: Send + 'static>(&self, message: M, at: Instant) -> Result<Pending, Gone>
    where
        H: Handles<M>,
    {
        self.call_at(Some(at), |handler, ctx| handler.handle(message, ctx))
    }

    /// Queues a message in place of one of its type that was posted this way and still waits.
    pub fn post_latest<M: Send + 'static>(&self, message: M) -> Result<(), Gone>
    where
        H: Handles<M>,
    {
        self.queue.post_latest(self.id, deliver::<H, M>(message), TypeId::of::<M>())
    }

    /// A way to post `M` to this handler that hides the handler's type.
    pub fn recipient<M: Send + 'static>(&self) -> Recipient<M>
    where
        H: Handles<M>,
    {
        self.recipient_with(std::convert::identity::<M>)
    }

    /// A recipient that wraps each message on its way, for instance to say who sent it.
    pub fn recipient_with<M, Wrapped: Send + 'static>(
        &self,
        wrap: impl Fn(M) -> Wrapped + Send + Sync + 'static,
    ) -> Recipient<M>
    where
        H: Handles<Wrapped>,
    {
        let address = self.clone();
        Recipient::new(move |message| address.post(wrap(message)))
    }
}

impl<H: Handler> Address<H> {
    /// Queues a call on the handler, for this crate's own messages.
    pub(crate) fn call_at(
        &self,
        at: Option<Instant>,
        call: impl FnOnce(&mut H, &mut Context<H>) + Send + 'static,
    ) -> Result<Pending, Gone> {
        let slot = self.queue.post(self.id, Job::Deliver(delivery(call)), at)?;
        Ok(Pending { queue: self.queue.clone(), slot })
    }
}

/// `start + delay`, where an absurd delay means never and cannot overflow.
pub(crate) fn after(start: Instant, delay: Duration) -> Instant {
    const A_CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
    start + delay.min(A_CENTURY)
}

/// The one strong reference to a handler.
///
/// Dropping it stops the handler, after the messages that are due at that moment.
#[must_use = "dropping this stops the handler"]
pub struct Owned<H>(pub(crate) Address<H>);

impl<H> Owned<H> {
    /// A weak reference, for others to post with.
    pub fn address(&self) -> Address<H> {
        self.0.clone()
    }
}

impl<H> fmt::Debug for Owned<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<H> Deref for Owned<H> {
    type Target = Address<H>;

    fn deref(&self) -> &Address<H> {
        &self.0
    }
}

impl<H> Drop for Owned<H> {
    fn drop(&mut self) {
        self.0.queue.close(self.0.id);
    }
}

/// A delayed message. Dropping this leaves it in the queue.
#[derive(Debug)]
pub struct Pending {
    queue: Arc<Queue>,
    slot: Slot,
}

impl Pending {
    /// Takes the message back. Returns false if it is too late for that.
    pub fn cancel(self) -> bool {
        self.queue.cancel(self.slot)
    }

    pub(crate) fn waits_for(&self, deadline: Instant) -> bool {
        self.slot.deadline == deadline && self.queue.holds(self.slot)
    }
}

/// Somewhere to post messages of one type, so that a child never knows its parent's type.
pub struct Recipient<M>(Arc<dyn Fn(M) -> Result<(), Gone> + Send + Sync>);

impl<M> Recipient<M> {
    /// A recipient that calls a function, on the sender's thread.
    pub fn new(post: impl Fn(M) -> Result<(), Gone> + Send + Sync + 'static) -> Self {
        Self(Arc::new(post))
    }

    /// Posts a message.
    pub fn post(&self, message: M) -> Result<(), Gone> {
        (self.0)(message)
    }

    /// Like [`post`](Self::post), for a sender that has nothing to do about a handler that is gone.
    pub fn tell(&self, message: M) {
        let _ = self.post(message);
    }
}

impl<M: Send + 'static> From<std::sync::mpsc::Sender<M>> for Recipient<M> {
    fn from(sender: std::sync::mpsc::Sender<M>) -> Self {
        Self::new(move |message| sender.send(message).map_err(|_| Gone))
    }
}

impl<M> Clone for Recipient<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> fmt::Debug for Recipient<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recipient<{}>", std::any::type_name::<M>())
    }
}
