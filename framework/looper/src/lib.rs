//! A message looper in the shape of Android's `ALooper` and `AHandler`.
//!
//! A [`Looper`] is a named thread that runs an actix arbiter. It hosts [`Handler`]s, each an actix
//! actor, and hands them typed messages one at a time: by deadline, and first in first out on ties.
//!
//! | Android | Here |
//! |---|---|
//! | `AMessage::post` | [`Address::post`], [`Address::post_delayed`], [`Address::post_at`] |
//! | `postAndAwaitResponse` | [`Address::ask`], [`Address::ask_async`], [`Context::ask`] |
//! | `AReplyToken` | [`Reply`] |
//! | `ALooperRoster` | [`Owned`] and the weak [`Address`]; [`Roster::dump`] |
//! | A `notify` message | [`Recipient`] |
//! | `Looper::addFd` | [`Context::watch`] |
//!
//! A handler that panics is stopped, and its owner receives [`Panicked`]. A [`ManualClock`] lets a
//! test decide when time passes.
//!
//! Posting never blocks and never drops. A producer that can outrun its consumer bounds itself,
//! with [`Address::post_latest`] or a [`Quota`].
//!
//! ```
//! use std::time::Duration;
//! use wfd_looper::{Context, Handler, Handles, Looper, Reply};
//!
//! struct Counter(u32);
//! struct Add(u32);
//! struct Total(Reply<u32>);
//!
//! impl Handler for Counter {}
//!
//! impl Handles<Add> for Counter {
//!     fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) {
//!         self.0 += amount;
//!     }
//! }
//!
//! impl Handles<Total> for Counter {
//!     fn handle(&mut self, Total(reply): Total, _: &mut Context<Self>) {
//!         reply.send(self.0);
//!     }
//! }
//!
//! let looper = Looper::start("example")?;
//! let counter = looper.register("counter", |_| Counter(0));
//! counter.post(Add(2))?;
//! counter.post_delayed(Add(100), Duration::from_secs(60))?.cancel();
//! assert_eq!(counter.ask(Total, Duration::from_secs(5))?, 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod ask;
mod clock;
mod context;
mod dispatcher;
mod handler;
mod host;
mod looper;
mod queue;
mod quota;
mod roster;
mod shared;
mod watch;

pub use address::{Address, Gone, Owned, Pending, Recipient};
pub use ask::{AskError, Reply};
pub use clock::{Clock, ManualClock};
pub use context::Context;
pub use handler::{Handler, Handles, Panicked};
pub use looper::Looper;
pub use quota::{Permit, Quota};
pub use roster::{Roster, RosterEntry};
pub use shared::Shared;
pub use watch::Watch;
