//! A looper's one queue, ordered by deadline and then by sequence.
//!
//! Envelopes are always dropped outside the lock, because dropping a message can post another.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::Waker;
use std::thread::ThreadId;
use std::time::Instant;

use crate::host::Blueprint;
use crate::{Clock, Gone, RosterEntry};

/// No code that can panic runs under this crate's locks, so poisoning carries no meaning.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct HandlerId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot {
    pub deadline: Instant,
    sequence: u64,
}

/// A message, wrapped with the call that hands it to its handler.
pub(crate) type Delivery = Box<dyn FnOnce(&mut dyn Any) + Send>;

pub(crate) enum Job {
    Start(Blueprint),
    Deliver(Delivery),
    Stop,
}

pub(crate) struct Envelope {
    pub to: HandlerId,
    pub job: Job,
    /// Set where a newer message of this type may take this one's place.
    replaceable: Option<TypeId>,
}

/// What the dispatcher does once nothing is due.
pub(crate) enum Rest {
    Skip,
    Until(Option<Instant>),
    Quit,
}

struct Registration {
    name: String,
    takes_messages: bool,
}

#[derive(Default)]
struct State {
    envelopes: BTreeMap<Slot, Envelope>,
    handlers: BTreeMap<HandlerId, Registration>,
    /// The `Looper` handles alive. With none, and no handler, the thread ends.
    handles: usize,
    sequence: u64,
    /// Present while the dispatcher sleeps.
    sleeper: Option<Waker>,
    quit: bool,
}

impl State {
    fn push(&mut self, envelope: Envelope, deadline: Instant) -> Slot {
        self.sequence += 1;
        let slot = Slot { deadline, sequence: self.sequence };
        self.envelopes.insert(slot, envelope);
        slot
    }

    fn next_deadline(&self) -> Option<Instant> {
        self.envelopes.keys().next().map(|slot| slot.deadline)
    }

    fn takes_messages(&self, id: HandlerId) -> bool {
        self.handlers.get(&id).is_some_and(|handler| handler.takes_messages)
    }
}

pub(crate) struct Queue {
    pub name: String,
    pub clock: Clock,
    pub thread: OnceLock<ThreadId>,
    state: Mutex<State>,
    idle: Condvar,
}

impl fmt::Debug for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

fn unlock_and_wake(mut state: MutexGuard<'_, State>) {
    let sleeper = state.sleeper.take();
    drop(state);
    if let Some(sleeper) = sleeper {
        sleeper.wake();
    }
}

impl Queue {
    pub fn new(name: String, clock: Clock) -> Self {
        Self { name, clock, thread: OnceLock::new(), state: Mutex::default(), idle: Condvar::new() }
    }

    pub fn add_handle(&self) {
        lock(&self.state).handles += 1;
    }

    pub fn remove_handle(&self) {
        let mut state = lock(&self.state);
        state.handles -= 1;
        unlock_and_wake(state);
    }

    pub fn register(&self, blueprint: Blueprint) -> HandlerId {
        let mut state = lock(&self.state);
        let to = HandlerId(state.sequence);
        let name = blueprint.name.clone();
        state.handlers.insert(to, Registration { name, takes_messages: true });
        state
            .push(Envelope { to, job: Job::Start(blueprint), replaceable: None }, self.clock.now());
        unlock_and_wake(state);
        to
    }

    /// Refuses further messages, and stops the handler after those that are already due.
    pub fn close(&self, to: HandlerId) {
        let mut state = lock(&self.state);
        let Some(handler) = state.handlers.get_mut(&to) else { return };
        handler.takes_messages = false;
        state.push(Envelope { to, job: Job::Stop, replaceable: None }, self.clock.now());
        unlock_and_wake(state);
    }

    pub fn unregister(&self, id: HandlerId) {
        let mut state = lock(&self.state);
        state.handlers.remove(&id);
        let slots = state.envelopes.iter().filter(|(_, envelope)| envelope.to == id);
        let slots: Vec<Slot> = slots.map(|(slot, _)| *slot).collect();
        let undelivered: Vec<_> = slots.iter().map(|slot| state.envelopes.remove(slot)).collect();
        drop(state);
        drop(undelivered);
    }

    pub fn takes_messages(&self, id: HandlerId) -> bool {
        lock(&self.state).takes_messages(id)
    }

    pub fn post(&self, to: HandlerId, job: Job, at: Option<Instant>) -> Result<Slot, Gone> {
        let mut state = lock(&self.state);
        if !state.takes_messages(to) {
            drop(state);
            return Err(Gone);
        }
        // Read under the lock, so that deadlines rise with sequence numbers. Nothing is due before
        // its handler has started.
        let now = self.clock.now();
        let unstarted = |(slot, envelope): (&Slot, &Envelope)| {
            (envelope.to == to && matches!(envelope.job, Job::Start(_))).then_some(slot.deadline)
        };
        let deadline = match at {
            Some(at) if at < now => {
                state.envelopes.iter().find_map(unstarted).unwrap_or(at).max(at)
            }
            at => at.unwrap_or(now),
        };
        let slot = state.push(Envelope { to, job, replaceable: None }, deadline);
        unlock_and_wake(state);
        Ok(slot)
    }

    pub fn post_latest(&self, to: HandlerId, job: Job, kind: TypeId) -> Result<(), Gone> {
        let mut state = lock(&self.state);
        if !state.takes_messages(to) {
            drop(state);
            return Err(Gone);
        }
        let replaceable = Some(kind);
        let older =
            state.envelopes.values_mut().find(|e| e.to == to && e.replaceable == replaceable);
        if let Some(older) = older {
            let replaced = std::mem::replace(&mut older.job, job);
            drop(state);
            drop(replaced);
        } else {
            state.push(Envelope { to, job, replaceable }, self.clock.now());
            unlock_and_wake(state);
        }
        Ok(())
    }

    pub fn cancel(&self, slot: Slot) -> bool {
        let cancelled = lock(&self.state).envelopes.remove(&slot);
        cancelled.is_some()
    }

    pub fn holds(&self, slot: Slot) -> bool {
        lock(&self.state).envelopes.contains_key(&slot)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        lock(&self.state).next_deadline()
    }

    pub fn take_due(&self, by: Instant) -> Option<Envelope> {
        let mut state = lock(&self.state);
        state.sleeper = None;
        state.envelopes.first_entry().filter(|first| first.key().deadline <= by).map(|e| e.remove())
    }

    pub fn rest(&self, waker: &Waker) -> Rest {
        let mut state = lock(&self.state);
        let next = state.next_deadline();
        if next.is_some_and(|deadline| deadline <= self.clock.now()) {
            return Rest::Skip;
        }
        state.quit = state.handles == 0 && state.handlers.is_empty();
        state.sleeper = Some(waker.clone());
        if self.clock.is_manual() {
            self.idle.notify_all();
        }
        if state.quit { Rest::Quit } else { Rest::Until(next) }
    }

    /// Waits until nothing is due or running, and returns a count that grows with every post.
    pub fn wait_idle(&self) -> u64 {
        unlock_and_wake(lock(&self.state));
        let awake = |state: &mut State| state.sleeper.is_none() && !state.quit;
        let state = self.idle.wait_while(lock(&self.state), awake);
        state.unwrap_or_else(PoisonError::into_inner).sequence
    }

    pub fn roster(&self) -> Vec<RosterEntry> {
        let state = lock(&self.state);
        let now = self.clock.now();
        let entry = |(id, handler): (&HandlerId, &Registration)| {
            let own = state.envelopes.iter().filter(|(_, envelope)| envelope.to == *id);
            let (due, delayed): (Vec<Instant>, Vec<Instant>) =
                own.map(|(slot, _)| slot.deadline).partition(|deadline| *deadline <= now);
            RosterEntry {
                looper: self.name.clone(),
                handler: handler.name.clone(),
                depth: due.len(),
                delayed: delayed.len(),
                age: due.first().map(|oldest| now - *oldest).unwrap_or_default(),
            }
        };
        state.handlers.iter().map(entry).collect()
    }
}
