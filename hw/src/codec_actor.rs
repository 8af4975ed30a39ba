//! The actor that runs one codec.

use wfd_looper::{Context, Handler, Handles, Recipient, Watch};

use crate::{Codec, Error, Result};

/// One input for a [`CodecActor`]. Each is answered by [`CodecEvent::Consumed`], by which the
/// sender bounds what it has in flight.
#[derive(Debug)]
pub struct Input<I>(pub I);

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
struct Readable;

/// Runs an encoder or a decoder, of any back end, on a looper.
pub struct CodecActor<I, O> {
    codec: Option<Box<dyn Codec<I, O>>>,
    notify: Recipient<CodecEvent<O>>,
    _watch: Option<Watch>,
}

impl<I: 'static, O: 'static> Handler for CodecActor<I, O> {}

impl<I: 'static, O: 'static> CodecActor<I, O> {
    /// The actor of a codec that has just been opened, on this looper.
    pub fn new(
        opened: Result<Box<dyn Codec<I, O>>>,
        notify: Recipient<CodecEvent<O>>,
        ctx: &Context<Self>,
    ) -> Self {
        let watched = opened.and_then(|codec| {
            let watch =
                codec.descriptor().map(|descriptor| ctx.watch(descriptor, Readable)).transpose();
            let unwatched =
                |error| Error::new(format!("cannot wait for a codec: {error}"), "use another");
            Ok((Some(codec), watch.map_err(unwatched)?))
        });
        notify.tell(CodecEvent::Opened(watched.as_ref().map(drop).map_err(Error::clone)));
        let (codec, _watch) = watched.unwrap_or_default();
        Self { codec, notify, _watch }
    }

    fn run(&mut self, input: Option<I>) {
        let Some(codec) = &mut self.codec else { return };
        let outcome = input.map_or(Ok(()), |input| codec.push(input)).and_then(|()| {
            while let Some(output) = codec.pull()? {
                self.notify.tell(CodecEvent::Output(output));
            }
            Ok(())
        });
        if let Err(error) = outcome {
            self.notify.tell(CodecEvent::Failed(error));
        }
    }
}

impl<I: 'static, O: 'static> Handles<Input<I>> for CodecActor<I, O> {
    fn handle(&mut self, Input(input): Input<I>, _: &mut Context<Self>) {
        self.run(Some(input));
        self.notify.tell(CodecEvent::Consumed);
    }
}

impl<I: 'static, O: 'static> Handles<Readable> for CodecActor<I, O> {
    fn handle(&mut self, _: Readable, _: &mut Context<Self>) {
        self.run(None);
    }
}
