//! Raw frames to access units, through the codec actor.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use wfd_hw::{Captured, CodecActor, CodecEvent, Coded, Input, Job};
use wfd_looper::{Context, Handler, Handles, Owned, Permit, Quota, Recipient};
use wfd_protocol::format::Bitrate;
use wfd_protocol::time::MediaClock;

use crate::media_sender::Unit;
use crate::medium::{Format, Medium};
use crate::rtp_sender::Budget;
use crate::thrift::slots_per_picture;
use crate::track::{Change, TrackCommand, TrackEvent};

/// Requests for a key frame that come within this time of one are served by the next after it.
const KEY_FRAME_SPACING: Duration = Duration::from_millis(200);
/// The most encoded bytes on their way to the sender.
pub(crate) const MAX_IN_FLIGHT: usize = 16 << 20;

pub(crate) struct Raw<F> {
    pub captured: Captured<F>,
    pub _permit: Option<Permit>,
}

/// News of the codec that was the `n`th to be opened.
struct FromCodec(u32, CodecEvent<Coded>);

pub(crate) struct Converter<M: Medium> {
    medium: M,
    change: Option<Change<M>>,
    codec: Owned<CodecActor<Job<M::Frame>, Coded>>,
    generation: u32,
    clock: MediaClock,
    waiting: VecDeque<Captured<M::Frame>>,
    is_busy: bool,
    is_ready: bool,
    wants_key_frame: bool,
    last_key_frame: Option<Instant>,
    budget: Option<Budget>,
    last_frame: Option<Instant>,
    in_flight: Quota,
    output: Recipient<Unit>,
    notify: Recipient<TrackEvent>,
}

impl<M: Medium> Handler for Converter<M> {}

impl<M: Medium> Converter<M> {
    pub fn new(
        medium: M,
        clock: MediaClock,
        output: Recipient<Unit>,
        notify: Recipient<TrackEvent>,
        ctx: &Context<Self>,
    ) -> Self {
        Self {
            codec: Self::open(medium.clone(), 0, ctx),
            medium,
            change: None,
            generation: 0,
            clock,
            waiting: VecDeque::new(),
            is_busy: false,
            is_ready: false,
            wants_key_frame: true,
            last_key_frame: None,
            budget: None,
            last_frame: None,
            in_flight: Quota::new(MAX_IN_FLIGHT),
            output,
            notify,
        }
    }

    fn open(
        medium: M,
        generation: u32,
        ctx: &Context<Self>,
    ) -> Owned<CodecActor<Job<M::Frame>, Coded>> {
        let notify = ctx.address().recipient_with(move |event| FromCodec(generation, event));
        ctx.spawn("CodecActor", move |_| {
            CodecActor::new(medium.open_encoder(), M::encode_span, notify)
        })
    }

    fn encode_next(&mut self, ctx: &Context<Self>) {
        let Some(Captured { frame, at }) =
            (!self.is_busy).then(|| self.waiting.pop_front()).flatten()
        else {
            return;
        };
        if let Some(change) = self.change.take_if(|change| change.at <= at) {
            (self.medium, self.generation) = (change.medium, self.generation + 1);
            self.codec = Self::open(self.medium.clone(), self.generation, ctx);
        }
        let mut bitrate = None;
        // A picture that is skipped before the encoder costs no key frame.
        if let (Some(budget), Format::Video(format)) = (self.budget, self.medium.format()) {
            let (slots, interval) =
                (slots_per_picture(format.mode, budget.bitrate), format.mode.frame_interval());
            let is_early = slots > 1
                && self.last_frame.is_some_and(|last| at + interval / 2 < last + interval * slots);
            if budget.is_congested || is_early {
                return;
            }
            // The encoder shares its bits out as if it got every picture.
            bitrate = Some(Bitrate::new(budget.bitrate.bits_per_second().saturating_mul(slots)));
        }
        self.last_frame = Some(at);
        let key = self.wants_key_frame
            && self.last_key_frame.is_none_or(|last| last + KEY_FRAME_SPACING <= ctx.now());
        if key {
            (self.wants_key_frame, self.last_key_frame) = (false, Some(ctx.now()));
        }
        self.is_busy = true;
        let mut job = Job::new(frame, self.clock.pts(at), key);
        job.bitrate = bitrate;
        self.codec.tell(Input(job));
    }
}

impl<M: Medium> Handles<Raw<M::Frame>> for Converter<M> {
    fn handle(&mut self, raw: Raw<M::Frame>, ctx: &mut Context<Self>) {
        if self.waiting.len() == M::BACKLOG {
            self.waiting.pop_front();
        }
        self.waiting.push_back(raw.captured);
        self.encode_next(ctx);
    }
}

impl<M: Medium> Handles<FromCodec> for Converter<M> {
    fn handle(&mut self, FromCodec(generation, event): FromCodec, ctx: &mut Context<Self>) {
        match event {
            _ if generation != self.generation => {}
            CodecEvent::Opened(Ok(())) => {
                if !std::mem::replace(&mut self.is_ready, true) {
                    self.notify.tell(TrackEvent::Ready { is_finite: false });
                }
            }
            CodecEvent::Opened(Err(error)) | CodecEvent::Failed(error) => {
                self.notify.tell(TrackEvent::Failed(error))
            }
            CodecEvent::Output(coded) => match self.in_flight.take(coded.data.len()) {
                Some(permit) => {
                    self.output.tell(Unit { format: self.medium.format(), coded, _permit: permit })
                }
                None => self.wants_key_frame = true,
            },
            CodecEvent::Consumed => {
                self.is_busy = false;
                self.encode_next(ctx);
            }
        }
    }
}

impl<M: Medium> Handles<TrackCommand> for Converter<M> {
    fn handle(&mut self, command: TrackCommand, _: &mut Context<Self>) {
        match command {
            TrackCommand::Run(true) => (self.wants_key_frame, self.last_key_frame) = (true, None),
            TrackCommand::Run(false) => self.waiting.clear(),
            TrackCommand::KeyFrame => self.wants_key_frame = true,
            TrackCommand::Budget(budget) => self.budget = Some(budget),
            TrackCommand::Mute(_) => {}
        }
    }
}

impl<M: Medium> Handles<Change<M>> for Converter<M> {
    fn handle(&mut self, change: Change<M>, _: &mut Context<Self>) {
        self.change = Some(change);
    }
}
