//! What the program knows of itself, for `status` and `--report`.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::Value;

/// The first and the last so many messages are kept.
const TRANSCRIPT: usize = 200;
const MAX_NAMES: usize = 1024;

pub(crate) struct Board {
    /// What the settings files have set.
    pub settings: BTreeMap<String, String>,
    /// The last figures of each session that goes on, and of any.
    pub sessions: BTreeMap<SocketAddr, Value>,
    pub last_figures: Value,
    pub last_failure: Option<String>,
    pub transcript: VecDeque<String>,
    /// What a report has to mask.
    pub names: VecDeque<String>,
}

pub(crate) fn board() -> MutexGuard<'static, Board> {
    static BOARD: Mutex<Board> = Mutex::new(Board {
        settings: BTreeMap::new(),
        sessions: BTreeMap::new(),
        last_figures: Value::Null,
        last_failure: None,
        transcript: VecDeque::new(),
        names: VecDeque::new(),
    });
    BOARD.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Board {
    pub fn note_name(&mut self, name: &str) {
        if self.names.len() < MAX_NAMES && !self.names.iter().any(|known| known == name) {
            self.names.push_back(name.to_owned());
        }
    }

    pub fn note_message(&mut self, line: String) {
        if self.transcript.len() == 2 * TRANSCRIPT {
            self.transcript.remove(TRANSCRIPT);
        }
        self.transcript.push_back(line);
    }
}
