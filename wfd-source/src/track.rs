//! One medium's chain: a puller and a repeater on one looper, a converter and its codec on another.

use std::io;
use std::time::Instant;

use wfd_looper::{Context, Handler, Handles, Owned, Recipient};
use wfd_protocol::format::Size;
use wfd_protocol::time::MediaClock;

use crate::converter::Converter;
use crate::media_sender::Unit;
use crate::medium::Medium;
use crate::repeater_source::RepeaterSource;
use crate::rtp_sender::Budget;

#[derive(Clone, Copy)]
pub(crate) enum TrackCommand {
    Run(bool),
    KeyFrame,
    Mute(bool),
    Budget(Budget),
}

/// New settings, from the frame that is captured `at` this instant.
#[derive(Clone)]
pub(crate) struct Change<M> {
    pub medium: M,
    pub at: Instant,
}

pub(crate) enum TrackEvent {
    Ready {
        is_finite: bool,
    },
    /// The first picture has this shape, or a later one has another.
    Reshaped(Size),
    Ended,
    /// Nothing more is captured. The track goes on with silence, or with its last picture.
    CaptureFailed(wfd_hw::Error),
    Failed(wfd_hw::Error),
}

struct Chain<M: Medium> {
    repeater: Owned<RepeaterSource<M>>,
    converter: Owned<Converter<M>>,
}

pub(crate) struct Track<M: Medium> {
    chain: Option<Chain<M>>,
    notify: Recipient<TrackEvent>,
    /// Of the capture and the encoder.
    unready_parts: u8,
    is_finite: bool,
}

impl<M: Medium> Handler for Track<M> {}

impl<M: Medium> Track<M> {
    pub fn new(
        medium: M,
        clock: MediaClock,
        output: Recipient<Unit>,
        notify: Recipient<TrackEvent>,
        ctx: &Context<Self>,
    ) -> Self {
        let chain = Self::chain(medium, clock, output, ctx).map_err(|error| {
            let error = wfd_hw::Error::new(
                format!("cannot start a thread: {error}"),
                "close other programs",
            );
            notify.tell(TrackEvent::Failed(error));
        });
        Self { chain: chain.ok(), notify, unready_parts: 2, is_finite: false }
    }

    fn chain(
        medium: M,
        clock: MediaClock,
        output: Recipient<Unit>,
        ctx: &Context<Self>,
    ) -> io::Result<Chain<M>> {
        let pull_looper = ctx.start_looper(&format!("wfd-{}-pull", M::NAME))?;
        let codec_looper = ctx.start_looper(&format!("wfd-{}-codec", M::NAME))?;
        let (own_medium, notify) = (medium.clone(), ctx.address().recipient());
        let converter = ctx.spawn_on(&codec_looper, "Converter", move |ctx| {
            Converter::new(own_medium, clock, output, notify, ctx)
        });
        let (output, notify) = (converter.address(), ctx.address().recipient());
        let repeater = ctx.spawn_on(&pull_looper, "RepeaterSource", move |ctx| {
            RepeaterSource::new(medium, output, notify, ctx)
        });
        Ok(Chain { repeater, converter })
    }
}

impl<M: Medium> Handles<TrackCommand> for Track<M> {
    fn handle(&mut self, command: TrackCommand, _: &mut Context<Self>) {
        if let Some(chain) = &self.chain {
            chain.converter.tell(command);
            chain.repeater.tell(command);
        }
    }
}

impl<M: Medium> Handles<Change<M>> for Track<M> {
    fn handle(&mut self, change: Change<M>, _: &mut Context<Self>) {
        if let Some(chain) = &self.chain {
            chain.converter.tell(change.clone());
            let _ = chain.repeater.post_at(change.clone(), change.at);
        }
    }
}

impl<M: Medium> Handles<TrackEvent> for Track<M> {
    fn handle(&mut self, event: TrackEvent, _: &mut Context<Self>) {
        let TrackEvent::Ready { is_finite } = event else { return self.notify.tell(event) };
        self.is_finite |= is_finite;
        self.unready_parts -= 1;
        if self.unready_parts == 0 {
            self.notify.tell(TrackEvent::Ready { is_finite: self.is_finite });
        }
    }
}
