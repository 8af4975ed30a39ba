//! Access units to a transport stream, with its tables and clock references.

use std::time::{Duration, Instant};

use bytes::BytesMut;
use wfd_hw::Coded;
use wfd_looper::{Context, Handler, Handles, Owned, Permit, Recipient};
use wfd_protocol::elementary::is_entry_point;
use wfd_protocol::format::Bitrate;
use wfd_protocol::hdcp::{self, Encryptor};
use wfd_protocol::rtp::SenderConfig;
use wfd_protocol::time::MediaClock;
use wfd_protocol::ts::{self, AccessUnit, Codec, Muxer, Program};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::event::Tally;
use crate::medium::Format;
use crate::rtp_sender::{Budget, Path, RtpCommand, RtpEvent, RtpSender};

/// A clock reference goes out this often and the tables every other time: well within the 100 ms
/// allowed for both, and within the pause that makes one television's picture blocky.
const TICK: Duration = Duration::from_millis(40);

pub(crate) struct Multiplex {
    pub program: Program,
    pub clock: MediaClock,
    pub encryptor: Option<Box<dyn Encryptor>>,
    pub marks_frame_ends: bool,
    pub pad_to: Option<Bitrate>,
    pub rtp: SenderConfig,
}

pub(crate) struct Unit {
    pub format: Format,
    pub coded: Coded,
    pub _permit: Permit,
}

pub(crate) enum SenderCommand {
    Rtp(RtpCommand),
    Run(bool),
}

pub(crate) enum SenderEvent {
    NeedsKeyFrame,
    Budget(Budget),
    Failed(Failure),
}

struct Tick;

pub(crate) struct MediaSender {
    multiplex: Multiplex,
    muxer: Muxer,
    rtp: Owned<RtpSender>,
    is_running: bool,
    is_stalled: bool,
    /// Whether the link carries all that is asked of it, and so may be padded.
    has_room: bool,
    awaits_key_frame: bool,
    ticks: u64,
    bytes_since_tick: usize,
    tally: Tally,
    notify: Recipient<SenderEvent>,
}

impl Handler for MediaSender {}

impl MediaSender {
    pub fn new(
        multiplex: Multiplex,
        path: Path,
        tally: Tally,
        notify: Recipient<SenderEvent>,
        ctx: &Context<Self>,
    ) -> Self {
        let (config, own_tally, to_self) =
            (multiplex.rtp, tally.clone(), ctx.address().recipient());
        Self {
            rtp: ctx.spawn("RtpSender", move |ctx| {
                RtpSender::new(path, config, own_tally, to_self, ctx)
            }),
            muxer: Muxer::new(multiplex.program),
            multiplex,
            is_running: false,
            is_stalled: false,
            has_room: true,
            awaits_key_frame: true,
            ticks: 0,
            bytes_since_tick: 0,
            tally,
            notify,
        }
    }

    fn is_flowing(&self) -> bool {
        self.is_running && !self.is_stalled
    }

    fn send(&mut self, stream: BytesMut, ends_frame: bool) {
        self.bytes_since_tick += stream.len();
        self.rtp.tell(RtpCommand::Send {
            stream: stream.freeze(),
            marker: ends_frame && self.multiplex.marks_frame_ends,
        });
    }

    fn tick(&mut self, after_gap: bool, now: Instant) {
        let mut stream = BytesMut::new();
        if after_gap || self.ticks.is_multiple_of(2) {
            self.muxer.write_tables(&mut stream);
        }
        self.muxer.write_clock(
            self.multiplex.clock.reading(now),
            after_gap && self.ticks > 0,
            &mut stream,
        );
        let owed = self
            .multiplex
            .pad_to
            .filter(|_| self.has_room)
            .map_or(0.0, |rate| f64::from(rate.bits_per_second()) / 8.0 * TICK.as_secs_f64());
        let padding = (owed as usize)
            .saturating_sub(self.bytes_since_tick + stream.len())
            .div_ceil(ts::PACKET);
        (0..padding).for_each(|_| self.muxer.write_padding(&mut stream));
        self.send(stream, false);
        (self.ticks, self.bytes_since_tick) = (self.ticks + 1, 0);
    }

    fn set_flow(&mut self, is_running: bool, is_stalled: bool, ctx: &mut Context<Self>) {
        let was_flowing = self.is_flowing();
        (self.is_running, self.is_stalled) = (is_running, is_stalled);
        if self.is_flowing() != was_flowing {
            self.awaits_key_frame = true;
            ctx.set_alarm(self.is_flowing().then(|| ctx.now() + TICK), Tick);
            if self.is_flowing() {
                self.tick(true, ctx.now());
            }
        }
    }

    fn protect(&mut self, unit: &mut AccessUnit) -> Result<(), hdcp::ProviderError> {
        if let Some(encryptor) = &mut self.multiplex.encryptor {
            let (stream, mut payload) =
                (u32::from(matches!(unit.codec, Codec::Audio(_))), unit.data.to_vec());
            unit.protection =
                Some(hdcp::Counters { stream, input: encryptor.encrypt(stream, &mut payload)? });
            unit.data = payload.into();
        }
        Ok(())
    }
}

impl Handles<Unit> for MediaSender {
    fn handle(&mut self, Unit { format, coded, .. }: Unit, _: &mut Context<Self>) {
        let _stage = tracing::trace_span!(target: "wfd::stage", "send").entered();
        let mut stream = BytesMut::new();
        let codec = match format {
            Format::Audio(_) if !self.is_flowing() => return,
            Format::Audio(format) => {
                self.tally.with(|counts| counts.audio_frames += 1);
                Codec::Audio(format.codec)
            }
            Format::Video(format) => {
                let is_key = is_entry_point(format.codec(), &coded.data);
                if !self.is_flowing() || (self.awaits_key_frame && !is_key) {
                    return self
                        .tally
                        .with(|counts| counts.frames_dropped += u64::from(self.is_running));
                }
                if is_key {
                    self.awaits_key_frame = false;
                    self.multiplex.program.formats.video = Some(format);
                    self.muxer.set_program(self.multiplex.program);
                    self.muxer.write_tables(&mut stream);
                }
                self.tally.with(|counts| {
                    counts.frames += 1;
                    counts.key_frames += u64::from(is_key);
                });
                Codec::Video(format.codec())
            }
        };
        let mut unit =
            AccessUnit { codec, pts: Some(coded.pts), data: coded.data, protection: None };
        if let Err(error) = self.protect(&mut unit) {
            let failure = Failure::new(
                FailureKind::Protection,
                Step::Streaming,
                error,
                "check the HDCP provider",
            );
            return self.notify.tell(SenderEvent::Failed(failure));
        }
        self.muxer.write_unit(&unit, &mut stream);
        self.send(stream, matches!(codec, Codec::Video(_)));
    }
}

impl Handles<Tick> for MediaSender {
    fn handle(&mut self, _: Tick, ctx: &mut Context<Self>) {
        self.tick(false, ctx.now());
        ctx.set_alarm(Some(ctx.now() + TICK), Tick);
    }
}

impl Handles<SenderCommand> for MediaSender {
    fn handle(&mut self, command: SenderCommand, ctx: &mut Context<Self>) {
        match command {
            SenderCommand::Rtp(command) => self.rtp.tell(command),
            SenderCommand::Run(runs) => self.set_flow(runs, self.is_stalled, ctx),
        }
    }
}

impl Handles<RtpEvent> for MediaSender {
    fn handle(&mut self, event: RtpEvent, ctx: &mut Context<Self>) {
        match event {
            RtpEvent::Stalled(true) => {
                self.tally.with(|counts| counts.stalls += 1);
                self.set_flow(self.is_running, true, ctx);
            }
            RtpEvent::Budget(budget) => {
                self.has_room = budget.bitrate >= self.multiplex.rtp.ceiling;
                self.notify.tell(SenderEvent::Budget(budget));
            }
            RtpEvent::Stalled(false) if self.is_stalled => {
                self.set_flow(self.is_running, false, ctx);
                self.notify.tell(SenderEvent::NeedsKeyFrame);
            }
            RtpEvent::Stalled(false) => {}
            RtpEvent::Failed(failure) => self.notify.tell(SenderEvent::Failed(failure)),
        }
    }
}
