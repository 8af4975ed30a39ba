//! The list of every handler in the process.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::queue::{Queue, lock};

static LOOPERS: Mutex<Vec<Weak<Queue>>> = Mutex::new(Vec::new());

pub(crate) fn enrol(queue: &Arc<Queue>) {
    let mut loopers = lock(&LOOPERS);
    loopers.retain(|looper| looper.strong_count() > 0);
    loopers.push(Arc::downgrade(queue));
}

/// One handler and its share of its looper's queue.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RosterEntry {
    /// The looper's name.
    pub looper: String,
    /// The handler's name.
    pub handler: String,
    /// Messages that are due.
    pub depth: usize,
    /// Messages that are not due yet.
    pub delayed: usize,
    /// How long the oldest due message has waited.
    pub age: Duration,
}

/// A snapshot of every handler in the process. It prints as a table.
#[derive(Debug, Clone)]
pub struct Roster(Vec<RosterEntry>);

impl Roster {
    /// Takes a snapshot. It needs no help from the loopers, so it also shows one that is stuck.
    pub fn dump() -> Self {
        let loopers: Vec<_> = lock(&LOOPERS).iter().filter_map(Weak::upgrade).collect();
        Self(loopers.iter().flat_map(|looper| looper.roster()).collect())
    }

    /// The handlers, looper by looper in the order of their starting.
    pub fn entries(&self) -> &[RosterEntry] {
        &self.0
    }
}

impl fmt::Display for Roster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:16} {:24} {:>5} {:>7} age", "looper", "handler", "depth", "delayed")?;
        self.0.iter().try_for_each(|RosterEntry { looper, handler, depth, delayed, age }| {
            writeln!(f, "{looper:16} {handler:24} {depth:5} {delayed:7} {age:.1?}")
        })
    }
}
