//! The actor that runs one codec.

use tracing::Span;
use wfd_looper::{Context, Handler, Handles, Recipient, Watch};

use crate::{Codec, Error, Result};

/// One input for a [`CodecActor`]. Each is answered by [`CodecEvent::Consumed`], by which the
/// sender bounds what it has in flight.
#[derive(Debug)]
pub struct Input<I>(pub I);

/// Has a [`CodecActor`] give out whatever its codec holds back.
#[derive(Debug)]
pub struct Drain;

/// What a [`CodecActor`] reports.
#[derive(Debug)]
pub enum CodecEvent<O> {
    /// The codec is open, or could not be opened. This comes first.
    Opened(Result<()>),
    /// An output.
    Output(O),
    /// The codec failed on an input. It is given the next one all the same.
    Failed(Error),
    /// The codec is done with an input.
    Consumed,
}

impl<O> CodecEvent<O> {
    /// The same event with its output, if it is one, passed through `change`.
    pub fn map<P>(self, change: impl FnOnce(O) -> P) -> CodecEvent<P> {
        match self {
            Self::Opened(outcome) => CodecEvent::Opened(outcome),
            Self::Output(output) => CodecEvent::Output(change(output)),
            Self::Failed(error) => CodecEvent::Failed(error),
            Self::Consumed => CodecEvent::Consumed,
        }
    }
}

#[derive(Clone)]
struct Look;

/// Runs an encoder or a decoder, of any back end, on a looper.
pub struct CodecActor<I, O> {
    codec: Option<Box<dyn Codec<I, O>>>,
    notify: Recipient<CodecEvent<O>>,
    watch: Option<Watch>,
    stage: fn() -> Span,
    /// Open from an input to its output, which a device gives later.
    timing: Span,
}

impl<I: 'static, O: 'static> Handler for CodecActor<I, O> {}

impl<I: 'static, O: 'static> CodecActor<I, O> {
    /// The actor of a codec that has just been opened, on this looper. `stage` makes each frame's span.
    pub fn new(
        opened: Result<Box<dyn Codec<I, O>>>,
        stage: fn() -> Span,
        notify: Recipient<CodecEvent<O>>,
    ) -> Self {
        notify.tell(CodecEvent::Opened(opened.as_ref().map(drop).map_err(Error::clone)));
        Self { codec: opened.ok(), notify, watch: None, stage, timing: Span::none() }
    }

    fn run(
        &mut self,
        work: impl FnOnce(&mut dyn Codec<I, O>) -> Result<()>,
        ctx: &mut Context<Self>,
    ) {
        let Some(codec) = &mut self.codec else { return };
        // The codec may open its device anew, which the watch would keep open.
        self.watch = None;
        let outcome = self.timing.in_scope(|| work(&mut **codec)).and_then(|()| {
            while let Some(output) = codec.pull()? {
                self.timing = Span::none();
                self.notify.tell(CodecEvent::Output(output));
            }
            Ok(())
        });
        match outcome {
            Ok(()) => {
                // Without a watch, the deadline still finds the output.
                self.watch =
                    codec.descriptor().and_then(|descriptor| ctx.watch(descriptor, Look).ok());
                ctx.set_alarm(codec.deadline(), Look);
            }
            Err(error) => self.notify.tell(CodecEvent::Failed(error)),
        }
    }
}

impl<I: 'static, O: 'static> Handles<Input<I>> for CodecActor<I, O> {
    fn handle(&mut self, Input(input): Input<I>, ctx: &mut Context<Self>) {
        self.timing = (self.stage)();
        self.run(|codec| codec.push(input), ctx);
        self.notify.tell(CodecEvent::Consumed);
    }
}

impl<I: 'static, O: 'static> Handles<Drain> for CodecActor<I, O> {
    fn handle(&mut self, _: Drain, ctx: &mut Context<Self>) {
        self.run(|codec| codec.drain(), ctx);
    }
}

impl<I: 'static, O: 'static> Handles<Look> for CodecActor<I, O> {
    fn handle(&mut self, _: Look, ctx: &mut Context<Self>) {
        self.run(|_| Ok(()), ctx);
    }
}
