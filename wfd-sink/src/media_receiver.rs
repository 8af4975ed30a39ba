//! The transport stream to access units.

use std::time::{Duration, Instant};

use wfd_looper::{Address, Context, Handler, Handles, Quota, Recipient};
use wfd_protocol::hdcp::{Decryptor, ProviderError};
use wfd_protocol::params::TeardownCode;
use wfd_protocol::rtp::Ordered;
use wfd_protocol::session::sink::Setup;
use wfd_protocol::ts::{self, AccessUnit, Demuxer};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::event::MediaEvent;
use crate::recorder::{self, Recorder};
use crate::renderer::Arrival;

/// After this long without a packet, a picture whose end nothing has marked is taken to be whole.
const QUIET: Duration = Duration::from_millis(100);

/// Our own source sends key frames only when asked, and a player needs them to seek in a recording.
const SEEK_POINT_SPACING: Duration = Duration::from_secs(15);

struct WentQuiet;

/// Until this, nothing of the stream is read or recorded.
pub(crate) struct Admit;

pub(crate) struct MediaReceiver {
    is_admitted: bool,
    demuxer: Demuxer,
    marks_frame_ends: bool,
    decryptor: Option<Box<dyn Decryptor>>,
    output: Recipient<Arrival>,
    recorder: Option<Address<Recorder>>,
    unwritten: Quota,
    next_seek_point: Option<Instant>,
    /// Each is told once, and there are few.
    told: Vec<String>,
    notify: Recipient<MediaEvent>,
}

impl Handler for MediaReceiver {}

impl MediaReceiver {
    pub fn new(
        decryptor: Option<Box<dyn Decryptor>>,
        output: Recipient<Arrival>,
        recorder: Option<Address<Recorder>>,
        notify: Recipient<MediaEvent>,
    ) -> Self {
        let (demuxer, unwritten) = (Demuxer::default(), Quota::new(recorder::MAX_UNWRITTEN));
        Self {
            is_admitted: false,
            demuxer,
            marks_frame_ends: false,
            decryptor,
            output,
            recorder,
            unwritten,
            next_seek_point: None,
            told: Vec::new(),
            notify,
        }
    }

    fn tell_once(&mut self, text: String) {
        if !self.told.contains(&text) {
            self.told.push(text.clone());
            self.notify.tell(MediaEvent::Notice(text));
        }
    }

    fn record(&mut self, ordered: &[Ordered], now: Instant) {
        let Some(recorder) = &self.recorder else { return };
        if self.next_seek_point.is_some_and(|due| due <= now) {
            self.next_seek_point = Some(now + SEEK_POINT_SPACING);
            self.notify.tell(MediaEvent::NeedsKeyFrame);
        }
        let payloads = ordered.iter().filter_map(|item| match item {
            Ordered::Packet(packet) => Some(&packet.payload[..]),
            Ordered::Gap => None,
        });
        let data = payloads.collect::<Vec<_>>().concat();
        match self.unwritten.take(data.len()) {
            Some(permit) => recorder.tell(recorder::Chunk { data, _permit: permit }),
            None => self.tell_once(
                "the recording has gaps because its disk is too slow; use a faster one".into(),
            ),
        }
    }

    fn decrypt(&mut self, mut unit: AccessUnit) -> Result<AccessUnit, ProviderError> {
        if let Some(counters) = unit.protection.take() {
            let decryptor = self.decryptor.as_mut().ok_or("this sink has no keys for it")?;
            let mut payload = unit.data.to_vec();
            decryptor.decrypt(counters, &mut payload)?;
            unit.data = payload.into();
        }
        Ok(unit)
    }

    fn pass_on(&mut self) {
        while let Some(event) = self.demuxer.poll_event() {
            match event {
                ts::Event::Unit(unit) => match self.decrypt(unit) {
                    Ok(unit) => self.output.tell(Arrival::Unit(unit)),
                    Err(error) => {
                        let cause = format!("the stream is protected by HDCP, and {error}");
                        let remedy =
                            "switch content protection off at the source, or use a licensed sink";
                        let failure =
                            Failure::new(FailureKind::Protection, Step::Streaming, cause, remedy);
                        self.notify.tell(MediaEvent::Failed(failure, TeardownCode::UNDECODABLE));
                    }
                },
                ts::Event::Lost(codec) => self.output.tell(Arrival::Lost(codec)),
                ts::Event::Oversized(codec) => {
                    self.tell_once(format!(
                        "dropped a frame that is larger than the limit of {} MiB (64 KiB for sound)",
                        ts::MAX_PES >> 20
                    ));
                    self.output.tell(Arrival::Lost(codec));
                }
                ts::Event::UnknownStream(kind) => {
                    self.tell_once(format!("ignoring a stream of the unknown type {kind:#04x}"))
                }
                ts::Event::Clock { .. } => {}
            }
        }
    }
}

impl Handles<Vec<Ordered>> for MediaReceiver {
    fn handle(&mut self, ordered: Vec<Ordered>, ctx: &mut Context<Self>) {
        if !self.is_admitted {
            return;
        }
        let _stage = tracing::trace_span!(target: "wfd::stage", "receive").entered();
        for item in &ordered {
            match item {
                Ordered::Packet(packet) => {
                    self.demuxer.push(&packet.payload, packet.marker && self.marks_frame_ends)
                }
                Ordered::Gap => self.demuxer.gap(),
            }
            self.pass_on();
        }
        self.record(&ordered, ctx.now());
        ctx.set_alarm(Some(ctx.now() + QUIET), WentQuiet);
    }
}

impl Handles<WentQuiet> for MediaReceiver {
    fn handle(&mut self, _: WentQuiet, _: &mut Context<Self>) {
        self.demuxer.flush();
        self.pass_on();
    }
}

impl Handles<Setup> for MediaReceiver {
    fn handle(&mut self, setup: Setup, ctx: &mut Context<Self>) {
        self.next_seek_point = setup.has_feedback.then(|| ctx.now() + SEEK_POINT_SPACING);
        self.marks_frame_ends = setup.marks_frame_ends;
    }
}

impl Handles<Admit> for MediaReceiver {
    fn handle(&mut self, _: Admit, _: &mut Context<Self>) {
        self.is_admitted = true;
    }
}
