//! Where tracing goes: the log, each stage's time, and the transcript of a report.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{Layer, fmt};
use wfd_protocol::text::truncated;

use crate::Common;
use crate::board::board;

static STAGES: Mutex<BTreeMap<&str, (Duration, u32)>> = Mutex::new(BTreeMap::new());

/// The time that each stage has taken since the last call, and how often it ran.
pub(crate) fn take_stage_times() -> BTreeMap<&'static str, (Duration, u32)> {
    std::mem::take(&mut STAGES.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Adds up how long each span lives, less its children.
struct Stages;

/// When a span began, put off by its children's time.
struct Began(Instant);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Stages {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, ctx: Context<'_, S>) {
        ctx.span(id)
            .into_iter()
            .for_each(|span| span.extensions_mut().insert(Began(Instant::now())));
    }

    fn on_close(&self, id: Id, ctx: Context<'_, S>) {
        let Some(span) = ctx.span(&id) else { return };
        let time =
            span.extensions().get::<Began>().map_or(Duration::ZERO, |began| began.0.elapsed());
        let mut stages = STAGES.lock().unwrap_or_else(PoisonError::into_inner);
        let (total, count) = stages.entry(span.name()).or_default();
        (*total, *count) = (*total + time, count.saturating_add(1));
        drop(stages);
        if let Some(parent) = span.parent() {
            parent
                .extensions_mut()
                .get_mut::<Began>()
                .into_iter()
                .for_each(|began| began.0 += time);
        }
    }
}

struct Transcript(Instant);

impl<S: Subscriber> Layer<S> for Transcript {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        event.record(&mut |_: &tracing::field::Field, text: &dyn std::fmt::Debug| {
            let line = format!("{:8.3} {text:?}", self.0.elapsed().as_secs_f64());
            board().note_message(truncated(&line, 8 << 10).to_owned());
        });
    }
}

pub(crate) fn start(common: &Common) {
    let log = fmt::layer()
        .with_target(false)
        .with_timer(fmt::time::uptime())
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    let only = |target: &str| Targets::new().with_target(target, Level::TRACE);
    tracing_subscriber::registry()
        .with(log.with_filter(if common.verbose { LevelFilter::DEBUG } else { LevelFilter::WARN }))
        .with(Stages.with_filter(only("wfd::stage")))
        .with(Transcript(Instant::now()).with_filter(only("wfd::rtsp")))
        .init();
}
