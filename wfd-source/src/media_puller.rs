//! Takes frames from a capture back end as they come.

use std::time::Instant;

use wfd_hw::{Capture, Captured, Readiness};
use wfd_looper::{Context, Handler, Handles, Recipient, Watch};
use wfd_protocol::format::Size;

use crate::medium::Medium;
use crate::track::TrackEvent;

/// Asks for one frame, at this instant or as soon after it as there is one.
pub(crate) struct Want(pub Instant);

pub(crate) struct Run(pub bool);

#[derive(Clone)]
struct Look;

pub(crate) struct MediaPuller<M: Medium> {
    /// `None` once it has ended or failed.
    capture: Option<Box<dyn Capture<M::Frame>>>,
    watch: Option<Watch>,
    wanted_at: Option<Instant>,
    shape: Option<Size>,
    output: Recipient<Captured<M::Frame>>,
    notify: Recipient<TrackEvent>,
}

impl<M: Medium> Handler for MediaPuller<M> {}

impl<M: Medium> MediaPuller<M> {
    pub fn new(
        medium: &M,
        output: Recipient<Captured<M::Frame>>,
        notify: Recipient<TrackEvent>,
    ) -> Self {
        let capture = medium
            .open_capture()
            .map_err(|error| notify.tell(TrackEvent::CaptureFailed(error)))
            .ok();
        notify.tell(TrackEvent::Ready {
            is_finite: capture.as_ref().is_some_and(|capture| capture.is_finite()),
        });
        Self { capture, watch: None, wanted_at: None, shape: None, output, notify }
    }

    /// Returns when to look again.
    fn pull(&mut self, now: Instant) -> wfd_hw::Result<Option<Instant>> {
        let Some(capture) = &mut self.capture else { return Ok(None) };
        match capture.poll(now)? {
            Readiness::Ready if self.wanted_at.take_if(|at| *at <= now).is_some() => {
                let captured = M::capture_span().in_scope(|| capture.take(now))?;
                if let Some(shape) =
                    M::shape(&captured.frame).filter(|shape| self.shape != Some(*shape))
                {
                    self.shape = Some(shape);
                    self.notify.tell(TrackEvent::Reshaped(shape));
                }
                self.output.tell(captured);
                Ok(None)
            }
            Readiness::Ready => Ok(self.wanted_at),
            Readiness::Later(at) => Ok(at.filter(|_| self.wanted_at.is_some())),
            _ => {
                self.close(None);
                Ok(None)
            }
        }
    }

    fn close(&mut self, failure: Option<wfd_hw::Error>) {
        let was_finite = self.capture.take().is_some_and(|capture| capture.is_finite());
        self.watch = None;
        failure.into_iter().for_each(|error| self.notify.tell(TrackEvent::CaptureFailed(error)));
        if was_finite {
            self.notify.tell(TrackEvent::Ended);
        }
    }
}

impl<M: Medium> Handles<Look> for MediaPuller<M> {
    fn handle(&mut self, _: Look, ctx: &mut Context<Self>) {
        match self.pull(ctx.now()) {
            Ok(next) => ctx.set_alarm(next, Look),
            Err(error) => self.close(Some(error)),
        }
    }
}

impl<M: Medium> Handles<Want> for MediaPuller<M> {
    fn handle(&mut self, Want(at): Want, ctx: &mut Context<Self>) {
        self.wanted_at = Some(at);
        self.handle(Look, ctx);
    }
}

impl<M: Medium> Handles<Run> for MediaPuller<M> {
    fn handle(&mut self, Run(runs): Run, ctx: &mut Context<Self>) {
        (self.watch, self.wanted_at) = (None, None);
        let Some(capture) = &mut self.capture else { return };
        if !runs {
            return capture.pause(ctx.now());
        }
        capture.resume(ctx.now());
        match capture.descriptor().map(|descriptor| ctx.watch(descriptor, Look)).transpose() {
            Ok(watch) => self.watch = watch,
            Err(error) => {
                let error = wfd_hw::Error::new(
                    format!("cannot wait for {}: {error}", M::NAME),
                    "raise the limit on files",
                );
                self.close(Some(error));
            }
        }
    }
}
