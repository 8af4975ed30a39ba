//! Starting a looper and registering handlers on it.

use std::sync::{Arc, mpsc};
use std::{io, thread};

use crate::dispatcher::Dispatcher;
use crate::host::Blueprint;
use crate::queue::Queue;
use crate::{Address, Clock, Context, Handler, Owned, Panicked, Recipient, roster};

/// A handle to a named thread that hosts handlers.
///
/// The thread ends by itself once every handle is dropped and its last handler has stopped.
#[derive(Debug)]
pub struct Looper(Arc<Queue>);

impl Looper {
    /// Starts a looper on the system's clock. Linux shows the first 15 bytes of the name.
    pub fn start(name: &str) -> io::Result<Self> {
        Self::with_clock(name, Clock::default())
    }

    /// Starts a looper on the given clock.
    pub fn with_clock(name: &str, clock: Clock) -> io::Result<Self> {
        let queue = Arc::new(Queue::new(name.to_owned(), clock));
        let looper = Self::handle(queue.clone());
        let (started, start) = mpsc::sync_channel(1);
        thread::Builder::new().name(name.replace('\0', "")).spawn(move || {
            let _ = queue.thread.set(thread::current().id());
            // A system of its own for each looper, so that the caller need not run one.
            actix_rt::System::new().block_on(async {
                match Dispatcher::new(queue) {
                    Ok(dispatcher) => {
                        let _ = started.send(Ok(()));
                        dispatcher.run().await;
                    }
                    Err(error) => drop(started.send(Err(error))),
                }
            });
        })?;
        start.recv().map_err(|_| io::Error::other("the looper's runtime did not start"))??;
        looper.0.clock.drive(&looper.0);
        roster::enrol(&looper.0);
        Ok(looper)
    }

    pub(crate) fn handle(queue: Arc<Queue>) -> Self {
        queue.add_handle();
        Self(queue)
    }

    /// Registers a handler, which `build` makes on the looper's thread. Its panic is only logged.
    pub fn register<H: Handler>(
        &self,
        name: &str,
        build: impl FnOnce(&mut Context<H>) -> H + Send + 'static,
    ) -> Owned<H> {
        self.seat(Blueprint::new(name, None, build))
    }

    /// Registers a handler whose panic, and any that its children pass up, is posted to `owner`.
    pub fn register_supervised<H: Handler>(
        &self,
        name: &str,
        owner: Recipient<Panicked>,
        build: impl FnOnce(&mut Context<H>) -> H + Send + 'static,
    ) -> Owned<H> {
        self.seat(Blueprint::new(name, Some(owner), build))
    }

    fn seat<H>(&self, blueprint: Blueprint) -> Owned<H> {
        Owned(Address::new(self.0.clone(), self.0.register(blueprint)))
    }
}

impl Clone for Looper {
    fn clone(&self) -> Self {
        Self::handle(self.0.clone())
    }
}

impl Drop for Looper {
    fn drop(&mut self) {
        self.0.remove_handle();
    }
}
