//! Keeps a track's rate: passes a new frame on at once, and fills in when none comes.

use std::time::Instant;

use wfd_hw::Captured;
use wfd_looper::{Address, Context, Handler, Handles, Owned, Quota, Recipient};

use crate::converter::{Converter, Raw};
use crate::media_puller::{MediaPuller, Run, Want};
use crate::medium::{Format, Medium};
use crate::track::{Change, TrackCommand, TrackEvent};

/// The timing of one medium.
pub(crate) trait Pacer<F> {
    /// Play begins, or goes on after a pause.
    fn start(&mut self, now: Instant);
    fn push(&mut self, captured: Captured<F>);
    /// The next frame to encode, captured or filled in.
    fn pop(&mut self, now: Instant) -> Option<Captured<F>>;
    /// When to fill in, if nothing is captured by then.
    fn deadline(&self) -> Option<Instant>;
    /// When the next captured frame is welcome.
    fn opens_at(&self, now: Instant) -> Instant;
    fn set_format(&mut self, _format: Format) {}
}

struct Deadline;
struct FillIn;

pub(crate) struct RepeaterSource<M: Medium> {
    puller: Owned<MediaPuller<M>>,
    pacer: Box<dyn Pacer<M::Frame>>,
    output: Address<Converter<M>>,
    in_flight: Quota,
    is_running: bool,
    is_muted: bool,
}

impl<M: Medium> Handler for RepeaterSource<M> {}

impl<M: Medium> RepeaterSource<M> {
    pub fn new(
        medium: M,
        output: Address<Converter<M>>,
        notify: Recipient<TrackEvent>,
        ctx: &Context<Self>,
    ) -> Self {
        let (pacer, to_self) = (medium.pacer(), ctx.address().recipient());
        let puller = ctx.spawn("MediaPuller", move |_| MediaPuller::new(&medium, to_self, notify));
        Self {
            puller,
            pacer,
            output,
            in_flight: Quota::new(M::BACKLOG),
            is_running: false,
            is_muted: false,
        }
    }

    fn pass_on(&mut self, ctx: &mut Context<Self>) {
        if !self.is_running {
            return;
        }
        while let Some(mut captured) = self.pacer.pop(ctx.now()) {
            if self.is_muted {
                M::mute(&mut captured.frame);
            }
            if M::BACKLOG == 1 {
                let _ = self.output.post_latest(Raw { captured, _permit: None });
            } else if let permit @ Some(_) = self.in_flight.take(1) {
                self.output.tell(Raw { captured, _permit: permit });
            }
        }
        self.puller.tell(Want(self.pacer.opens_at(ctx.now())));
        ctx.set_alarm(self.pacer.deadline(), Deadline);
    }

    fn run(&mut self, runs: bool, ctx: &mut Context<Self>) {
        self.is_running = runs;
        self.puller.tell(Run(runs));
        self.pacer.start(ctx.now());
        self.pass_on(ctx);
    }
}

impl<M: Medium> Handles<Captured<M::Frame>> for RepeaterSource<M> {
    fn handle(&mut self, captured: Captured<M::Frame>, ctx: &mut Context<Self>) {
        self.pacer.push(captured);
        self.pass_on(ctx);
    }
}

impl<M: Medium> Handles<Deadline> for RepeaterSource<M> {
    fn handle(&mut self, _: Deadline, ctx: &mut Context<Self>) {
        // If this thread was held up, the puller has just posted what it missed. That goes first.
        ctx.address().tell(FillIn);
    }
}

impl<M: Medium> Handles<FillIn> for RepeaterSource<M> {
    fn handle(&mut self, _: FillIn, ctx: &mut Context<Self>) {
        self.pass_on(ctx);
    }
}

impl<M: Medium> Handles<TrackCommand> for RepeaterSource<M> {
    fn handle(&mut self, command: TrackCommand, ctx: &mut Context<Self>) {
        match command {
            TrackCommand::Run(runs) => self.run(runs, ctx),
            TrackCommand::Mute(is_muted) => self.is_muted = is_muted,
            TrackCommand::KeyFrame | TrackCommand::Budget(_) => {}
        }
    }
}

impl<M: Medium> Handles<Change<M>> for RepeaterSource<M> {
    fn handle(&mut self, change: Change<M>, _: &mut Context<Self>) {
        self.pacer.set_format(change.medium.format());
    }
}
