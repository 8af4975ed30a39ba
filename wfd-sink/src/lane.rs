//! One medium's frames, from their arrival to their decoder.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tracing::Span;
use wfd_hw::{CodecActor, CodecEvent, Decoder, Input};
use wfd_looper::{Context, Handler, Looper, Owned, Recipient};
use wfd_protocol::Step;
use wfd_protocol::params::TeardownCode;

use crate::event::MediaEvent;

/// A decoder that is further behind than this, in time or in bytes or in frames, is given no more.
const MAX_BACKLOG: (Duration, usize, usize) = (Duration::from_millis(500), 10 << 20, 256);
/// The most frames, and bytes, that wait for their time. Past either, the oldest is played early.
const MAX_HELD: (usize, usize) = (256, 8 << 20);
/// How long a stream may give nothing but decoding errors.
const DECODING_PATIENCE: Duration = Duration::from_secs(30);

/// Takes root's capabilities from this thread and from those that a decoder starts.
fn give_up_privileges() {
    use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities, set_no_new_privs};
    let none = CapabilitySet::empty();
    let dropped = set_capabilities(
        None,
        CapabilitySets { effective: none, permitted: none, inheritable: none },
    );
    if let Err(error) = dropped.and_then(|()| set_no_new_privs(true)) {
        tracing::warn!("the decoder keeps this program's privileges: {error}");
    }
}

pub(crate) struct Lane<C, F> {
    looper: Looper,
    stage: fn() -> Span,
    pub held: VecDeque<(Instant, C, Bytes)>,
    pub decoder: Option<(C, Owned<CodecActor<Bytes, F>>)>,
    backlog: VecDeque<(Instant, usize)>,
    /// Since when there have been errors and no frame.
    failing_since: Option<Instant>,
    has_told: bool,
}

impl<C: Copy + PartialEq, F: Send + 'static> Lane<C, F> {
    pub fn new(looper: Looper, stage: fn() -> Span) -> Self {
        Self {
            looper,
            stage,
            held: VecDeque::new(),
            decoder: None,
            backlog: VecDeque::new(),
            failing_since: None,
            has_told: false,
        }
    }

    pub fn take_due(&mut self, now: Instant) -> Option<(C, Bytes)> {
        let is_full = self.held.len() > MAX_HELD.0
            || self.held.iter().map(|held| held.2.len()).sum::<usize>() > MAX_HELD.1;
        self.held.front().filter(|(due, ..)| is_full || *due <= now)?;
        self.held.pop_front().map(|(_, codec, data)| (codec, data))
    }

    pub fn has_room(&self, bytes: usize, now: Instant) -> bool {
        self.backlog.front().is_none_or(|(since, _)| now < *since + MAX_BACKLOG.0)
            && self.backlog.iter().map(|(_, bytes)| bytes).sum::<usize>() + bytes <= MAX_BACKLOG.1
            && self.backlog.len() < MAX_BACKLOG.2
    }

    pub fn decode<Open: FnOnce() -> wfd_hw::Result<Decoder<F>> + Send + 'static>(
        &mut self,
        codec: C,
        data: Bytes,
        ctx: &Context<impl Handler>,
        prepare: impl FnOnce() -> (Open, Recipient<CodecEvent<F>>),
    ) {
        let current = self.decoder.take().filter(|(own, _)| *own == codec).unwrap_or_else(|| {
            let ((open, notify), stage) = (prepare(), self.stage);
            (
                codec,
                ctx.spawn_on(&self.looper, "CodecActor", move |_| {
                    give_up_privileges();
                    CodecActor::new(open(), stage, notify)
                }),
            )
        });
        self.backlog.push_back((ctx.now(), data.len()));
        self.decoder.insert(current).1.tell(Input(data));
    }

    /// Returns the output, if the event is one.
    pub fn follow<O>(
        &mut self,
        event: CodecEvent<O>,
        is_vital: bool,
        notify: &Recipient<MediaEvent>,
        now: Instant,
    ) -> Option<O> {
        let (error, is_final) = match event {
            CodecEvent::Output(output) => {
                self.failing_since = None;
                return Some(output);
            }
            CodecEvent::Consumed => return self.backlog.pop_front().and(None),
            CodecEvent::Opened(opened) => (opened.err()?, true),
            CodecEvent::Failed(error) => {
                (error, *self.failing_since.get_or_insert(now) + DECODING_PATIENCE <= now)
            }
        };
        if is_final && is_vital {
            notify.tell(MediaEvent::Failed(error.at(Step::Streaming), TeardownCode::UNDECODABLE));
        } else if !std::mem::replace(&mut self.has_told, true) {
            notify.tell(MediaEvent::Notice(error.to_string()));
        }
        None
    }
}
