//! Posting a message and awaiting its response.

use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::Duration;
use std::{fmt, thread};

use tokio::sync::oneshot;

use crate::queue::lock;
use crate::{Address, Context, Handler, Handles, Looper, Owned, Pending};

/// Why a question got no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AskError {
    /// The handler was gone before it was asked.
    #[error("the handler is gone")]
    Gone,
    /// The [`Reply`] was dropped unused, perhaps because its handler stopped.
    #[error("the handler dropped the question")]
    Unanswered,
    /// The time limit passed.
    #[error("the handler did not answer in time")]
    TimedOut,
    /// The caller is the thread that would have to answer.
    #[error("a looper cannot wait for one of its own handlers; use Context::ask")]
    OwnLooper,
    /// The thread that times asynchronous questions could not be started.
    #[error("no thread could be started to keep the time limit")]
    NoTimer,
}

type Finish<T> = Box<dyn FnOnce(Result<T, AskError>) + Send>;

struct Open<T> {
    finish: Finish<T>,
    time_limit: Option<Pending>,
}

/// A question's outcome: the first of answer, drop and time limit decides it.
struct Outcome<T>(Mutex<Option<Open<T>>>);

impl<T> Outcome<T> {
    fn decide(&self, result: Result<T, AskError>) {
        let Some(open) = lock(&self.0).take() else { return };
        open.time_limit.map(Pending::cancel);
        (open.finish)(result);
    }
}

/// The token that answers one question. It can be kept, moved to another handler, and used later.
pub struct Reply<T>(Arc<Outcome<T>>);

impl<T: Send + 'static> Reply<T> {
    fn new(finish: impl FnOnce(Result<T, AskError>) + Send + 'static) -> Self {
        let open = Open { finish: Box::new(finish), time_limit: None };
        Self(Arc::new(Outcome(Mutex::new(Some(open)))))
    }

    fn limit<H: Handler>(&self, timer: &Address<H>, limit: Duration) {
        let outcome = self.0.clone();
        let time_limit = timer.call_after(limit, move || outcome.decide(Err(AskError::TimedOut)));
        if let Some(open) = lock(&self.0.0).as_mut() {
            open.time_limit = time_limit;
        }
    }

    /// Answers. An answer that comes after the time limit is discarded.
    pub fn send(self, answer: T) {
        self.0.decide(Ok(answer));
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        self.0.decide(Err(AskError::Unanswered));
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Reply")
    }
}

/// Keeps the time limits of asynchronous questions, which so hold under any executor and even when
/// the handler that was asked is stuck.
struct Timekeeper;

impl Handler for Timekeeper {}

fn timekeeper() -> Result<&'static Address<Timekeeper>, AskError> {
    static TIMEKEEPER: OnceLock<Owned<Timekeeper>> = OnceLock::new();
    if let Some(running) = TIMEKEEPER.get() {
        return Ok(running);
    }
    let looper = Looper::start("looper-limits").map_err(|_| AskError::NoTimer)?;
    Ok(TIMEKEEPER.get_or_init(|| looper.register("Timekeeper", |_| Timekeeper)))
}

impl<H: Handler> Address<H> {
    /// Posts the message that `question` makes of a [`Reply`], and blocks until the answer.
    ///
    /// The limit is in real time, whatever the looper's clock.
    pub fn ask<M, T>(
        &self,
        question: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
    ) -> Result<T, AskError>
    where
        H: Handles<M>,
        M: Send + 'static,
        T: Send + 'static,
    {
        self.refuse_own_looper()?;
        let (sender, receiver) = mpsc::sync_channel(1);
        let reply = Reply::new(move |result| drop(sender.send(result)));
        self.post(question(reply)).map_err(|_| AskError::Gone)?;
        receiver.recv_timeout(limit).unwrap_or(Err(AskError::TimedOut))
    }

    /// [`ask`](Self::ask) for asynchronous code, under any executor.
    pub async fn ask_async<M, T>(
        &self,
        question: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
    ) -> Result<T, AskError>
    where
        H: Handles<M>,
        M: Send + 'static,
        T: Send + 'static,
    {
        self.refuse_own_looper()?;
        let (sender, receiver) = oneshot::channel();
        let reply = Reply::new(move |result| drop(sender.send(result)));
        reply.limit(timekeeper()?, limit);
        self.post(question(reply)).map_err(|_| AskError::Gone)?;
        receiver.await.unwrap_or(Err(AskError::Unanswered))
    }

    fn refuse_own_looper(&self) -> Result<(), AskError> {
        let own = self.queue.thread.get() == Some(&thread::current().id());
        if own { Err(AskError::OwnLooper) } else { Ok(()) }
    }

    fn call_after(&self, delay: Duration, call: impl FnOnce() + Send + 'static) -> Option<Pending> {
        let at = crate::address::after(self.queue.clock.now(), delay);
        self.call_at(Some(at), |_, _| call()).ok()
    }
}

impl<H: Handler> Context<H> {
    /// Asks another handler, on any looper, without waiting. `then` runs on this handler with the
    /// outcome. The limit is on this looper's clock.
    pub fn ask<Other, M, T>(
        &self,
        other: &Address<Other>,
        question: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
        then: impl FnOnce(&mut H, Result<T, AskError>, &mut Self) + Send + 'static,
    ) where
        Other: Handles<M>,
        M: Send + 'static,
        T: Send + 'static,
    {
        let asker = self.address().clone();
        let reply = Reply::new(move |result| {
            let _ = asker.call_at(None, |handler, ctx| then(handler, result, ctx));
        });
        if other.is_alive() {
            reply.limit(self.address(), limit);
            other.tell(question(reply));
        } else {
            reply.0.decide(Err(AskError::Gone));
        }
    }
}
