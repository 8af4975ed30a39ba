//! Where loopers get the time.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use crate::queue::{Queue, lock};

/// The time source of a looper: the system's monotonic clock by default, or a [`ManualClock`].
#[derive(Debug, Clone, Default)]
pub struct Clock(Option<ManualClock>);

impl Clock {
    /// The current time.
    pub fn now(&self) -> Instant {
        self.0.as_ref().map_or_else(Instant::now, ManualClock::now)
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn drive(&self, queue: &Arc<Queue>) {
        if let Some(manual) = &self.0 {
            lock(&manual.queues).push(Arc::downgrade(queue));
        }
    }
}

/// A clock that moves only when told to, for tests.
#[derive(Debug, Clone)]
pub struct ManualClock {
    now: Arc<Mutex<Instant>>,
    queues: Arc<Mutex<Vec<Weak<Queue>>>>,
}

impl Default for ManualClock {
    fn default() -> Self {
        Self { now: Arc::new(Mutex::new(Instant::now())), queues: Arc::default() }
    }
}

impl ManualClock {
    /// This clock, in the form that [`Looper::with_clock`](crate::Looper::with_clock) takes.
    pub fn clock(&self) -> Clock {
        Clock(Some(self.clone()))
    }

    /// The current time.
    pub fn now(&self) -> Instant {
        *lock(&self.now)
    }

    /// Moves time on, stopping at each deadline on the way until its message has been handled.
    ///
    /// Must not be called by a handler on this clock, which would wait for itself.
    pub fn advance(&self, by: Duration) {
        let target = self.now() + by;
        loop {
            self.settle();
            let next = self.queues().iter().filter_map(|queue| queue.next_deadline()).min();
            let next = next.filter(|deadline| *deadline <= target);
            *lock(&self.now) = next.unwrap_or(target);
            if next.is_none() {
                return;
            }
        }
    }

    /// Waits until every looper on this clock has handled all that is due.
    ///
    /// Must not be called by a handler on this clock, which would wait for itself.
    pub fn settle(&self) {
        // A looper can post to one that was already seen idle, so repeat until nothing is posted.
        let mut seen = None;
        loop {
            let posted: Vec<u64> = self.queues().iter().map(|queue| queue.wait_idle()).collect();
            if seen.as_ref() == Some(&posted) {
                return;
            }
            seen = Some(posted);
        }
    }

    fn queues(&self) -> Vec<Arc<Queue>> {
        lock(&self.queues).iter().filter_map(Weak::upgrade).collect()
    }
}
