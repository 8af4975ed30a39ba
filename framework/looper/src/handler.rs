//! What a type implements to live on a looper.

use crate::Context;

/// State that lives on a looper and is touched only by the messages it [`Handles`].
pub trait Handler: Sized + 'static {
    /// Runs once, before the first message.
    fn started(&mut self, _ctx: &mut Context<Self>) {}

    /// Runs once, after the last message, unless the handler panicked.
    fn stopped(&mut self) {}

    /// A handler started through [`Context::spawn`] has panicked and is gone.
    ///
    /// By default the news is passed on to this handler's own owner.
    fn child_panicked(&mut self, panic: Panicked, ctx: &mut Context<Self>) {
        ctx.tell_owner(panic);
    }
}

/// A handler's reaction to messages of type `M`.
pub trait Handles<M>: Handler {
    /// Handles one message. Every other handler on the looper waits meanwhile.
    fn handle(&mut self, message: M, ctx: &mut Context<Self>);
}

/// The report of a handler's panic.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{handler} panicked: {message}")]
#[non_exhaustive]
pub struct Panicked {
    /// The name that the handler was registered under.
    pub handler: String,
    /// The panic's text.
    pub message: String,
}
