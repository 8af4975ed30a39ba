//! File descriptors that wake a looper.

use std::cell::RefCell;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::{Rc, Weak};
use std::{io, task};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::queue::{Delivery, HandlerId};

/// A descriptor being watched; see [`Context::watch`](crate::Context::watch).
#[must_use = "dropping this ends the watch"]
pub struct Watch {
    _watched: Rc<Watched>,
}

pub(crate) struct Watched {
    descriptor: AsyncFd<OwnedFd>,
    pub handler: HandlerId,
    pub message: Box<dyn Fn() -> Delivery>,
}

#[derive(Default)]
pub(crate) struct Watches(RefCell<Vec<Weak<Watched>>>);

impl Watches {
    pub fn add(
        &self,
        descriptor: BorrowedFd<'_>,
        handler: HandlerId,
        message: impl Fn() -> Delivery + 'static,
    ) -> io::Result<Watch> {
        let descriptor = register(descriptor)?;
        let watched = Rc::new(Watched { descriptor, handler, message: Box::new(message) });
        let mut watches = self.0.borrow_mut();
        watches.retain(|watch| watch.strong_count() > 0);
        watches.push(Rc::downgrade(&watched));
        Ok(Watch { _watched: watched })
    }

    /// Asks the kernel, since the runtime reports only edges, and only when the looper sleeps.
    pub fn readable(&self) -> Vec<Weak<Watched>> {
        let live: Vec<Rc<Watched>> = self.0.borrow().iter().filter_map(Weak::upgrade).collect();
        let mut polled: Vec<PollFd<'_>> = live
            .iter()
            .map(|watched| PollFd::new(watched.descriptor.as_fd(), PollFlags::POLLIN))
            .collect();
        if live.is_empty() {
            return Vec::new();
        }
        while poll(&mut polled, PollTimeout::ZERO) == Err(nix::Error::EINTR) {}
        let ready = live.iter().zip(&polled).filter(|(_, polled)| polled.any() == Some(true));
        ready.map(|(watched, _)| Rc::downgrade(watched)).collect()
    }

    /// Whether any descriptor has had news; if not, the next news wakes the task.
    pub fn poll_news(&self, task: &mut task::Context<'_>) -> bool {
        let watches = self.0.borrow();
        let live = watches.iter().filter_map(Weak::upgrade);
        live.filter(|watched| take_edge(&watched.descriptor, task)).count() > 0
    }
}

/// Has the runtime wait on a duplicate of `descriptor`.
#[allow(unsafe_code)]
pub(crate) fn register(descriptor: BorrowedFd<'_>) -> io::Result<AsyncFd<OwnedFd>> {
    let duplicate = descriptor.try_clone_to_owned()?;
    // SAFETY: the registration owns the duplicate, which so stays open and the same throughout.
    Ok(unsafe { AsyncFd::register_with_interest(duplicate, Interest::READABLE) }?)
}

pub(crate) fn take_edge<T: std::os::fd::AsRawFd>(
    descriptor: &AsyncFd<T>,
    task: &mut task::Context<'_>,
) -> bool {
    descriptor.poll_read_ready(task).map_ok(|mut edge| edge.clear_ready()).is_ready()
}
