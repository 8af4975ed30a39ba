//! A bound on what one producer has in flight.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// An allowance, in any unit, that messages draw on until their consumer drops them.
#[derive(Debug)]
pub struct Quota {
    left: Arc<AtomicUsize>,
}

impl Quota {
    /// An allowance of `limit`.
    pub fn new(limit: usize) -> Self {
        Self { left: Arc::new(AtomicUsize::new(limit)) }
    }

    /// Draws `amount`, if that much is left. Send the permit along with the message.
    pub fn take(&self, amount: usize) -> Option<Permit> {
        let draw = |left: usize| left.checked_sub(amount);
        self.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, draw).ok()?;
        Some(Permit { left: self.left.clone(), amount })
    }
}

/// A share of a [`Quota`], returned when dropped.
#[derive(Debug)]
pub struct Permit {
    left: Arc<AtomicUsize>,
    amount: usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.left.fetch_add(self.amount, Ordering::Relaxed);
    }
}
