//! Builds, starts, pauses and ends the tracks and the sender.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_hw::{AudioSource, VideoEncoding};
use wfd_looper::{Context, Handler, Handles, Owned, Recipient, Reply};
use wfd_protocol::Failure;
use wfd_protocol::format::{Bitrate, Size, VideoFormat};
use wfd_protocol::hdcp::Encryptor;
use wfd_protocol::rtp::SenderConfig;
use wfd_protocol::rtsp::Ports;
use wfd_protocol::session::source::{Agreement, Destination};
use wfd_protocol::time::MediaClock;
use wfd_protocol::ts::Program;

use crate::builder::Settings;
use crate::encoded_video::EncodedTrack;
use crate::event::Tally;
use crate::media_sender::{MediaSender, Multiplex, SenderCommand, SenderEvent};
use crate::medium::{Audio, Medium, Video};
use crate::rtp_sender::{Path, RtpCommand};
use crate::thrift::Thrift;
use crate::track::{Change, Track, TrackCommand, TrackEvent};

/// Time for a sink to play the last of a file before the session ends.
const TAIL: Duration = Duration::from_millis(400);

/// The bits a second of the tables and the clock references.
const TABLES: u32 = 80_000;

pub(crate) struct Plan {
    pub settings: Arc<Settings>,
    pub audio: Option<Arc<dyn AudioSource>>,
    pub agreement: Agreement,
    pub clock: MediaClock,
    pub encryptor: Option<Box<dyn Encryptor>>,
    pub path: Path,
    pub tally: Tally,
}

pub(crate) enum PlaybackCommand {
    Open(Destination, Reply<Result<Ports, Failure>>),
    /// Answered once the tracks are ready.
    Play(Reply<()>),
    Pause,
    KeyFrame,
    Mute(bool),
    ChangeVideo(VideoFormat, Bitrate, Instant),
    /// An RTCP packet that came on the RTSP connection.
    Rtcp(Bytes),
}

pub(crate) enum PlaybackEvent {
    Reshaped(Size),
    /// The link has bits for so many pixels a second, or for any number.
    Affords(Option<u64>),
    Notice(String),
    DeviceFailed(wfd_hw::Error),
    Failed(Failure),
    /// The file has been played.
    Finished,
}

struct FromTrack {
    is_video: bool,
    event: TrackEvent,
}

struct TailPlayed;
struct ReviewMode;

pub(crate) struct PlaybackSession {
    video: Option<(Owned<Track<Video>>, Video)>,
    encoded_video: Option<Owned<EncodedTrack>>,
    audio: Option<Owned<Track<Audio>>>,
    sender: Owned<MediaSender>,
    notify: Recipient<PlaybackEvent>,
    unready_tracks: usize,
    unfinished_tracks: usize,
    waiting_play: Option<Reply<()>>,
    bitrate: Bitrate,
    thrift: Thrift,
}

impl Handler for PlaybackSession {}

impl PlaybackSession {
    pub fn new(plan: Plan, notify: Recipient<PlaybackEvent>, ctx: &Context<Self>) -> Self {
        let Plan { settings, audio, agreement, clock, encryptor, path, tally } = plan;
        let sound =
            agreement.formats.audio.map_or(0, |format| format.bitrate().bits_per_second() * 5 / 4);
        let padding = settings.pad_to.map_or(0, |rate| {
            rate.bits_per_second().saturating_sub(agreement.bitrate.bits_per_second())
        });
        let overhead = Bitrate::new(TABLES + sound.max(padding));
        let multiplex = Multiplex {
            program: Program {
                formats: agreement.formats,
                protected: encryptor.is_some(),
                lpcm_descriptor: settings.lpcm_descriptor,
            },
            clock,
            encryptor,
            marks_frame_ends: agreement.marks_frame_ends,
            pad_to: settings.pad_to,
            rtp: SenderConfig {
                clock,
                ceiling: agreement.bitrate,
                overhead,
                has_feedback: agreement.has_feedback,
                seed: fastrand::u64(..),
            },
        };
        let to_self = ctx.address().recipient();
        let sender = ctx.spawn("MediaSender", move |ctx| {
            MediaSender::new(multiplex, path, tally, to_self, ctx)
        });

        let encoders = &settings.encoders;
        let video = settings.video.clone().zip(agreement.formats.video).map(|(source, format)| {
            let mut encoding =
                VideoEncoding::new(format, agreement.bitrate, agreement.key_frame_period);
            encoding.sink_requests_key_frames = agreement.requests_key_frames;
            let medium = Video { source, encoders: encoders.clone(), encoding };
            (Self::spawn_track(medium.clone(), true, clock, &sender, ctx), medium)
        });
        let audio = audio.zip(agreement.formats.audio).map(|(source, format)| {
            Self::spawn_track(
                Audio { source, encoders: encoders.clone(), format },
                false,
                clock,
                &sender,
                ctx,
            )
        });
        let encoded_video =
            settings.encoded_video.clone().zip(agreement.formats.video).map(|(video, format)| {
                let (output, notify) = (
                    sender.recipient(),
                    ctx.address().recipient_with(|event| FromTrack { is_video: true, event }),
                );
                ctx.spawn("EncodedTrack", move |_| {
                    EncodedTrack::new(video, format, agreement.bitrate, clock, output, &notify)
                })
            });
        let unready_tracks =
            video.iter().count() + encoded_video.iter().count() + audio.iter().count();
        Self {
            video,
            encoded_video,
            audio,
            sender,
            notify,
            unready_tracks,
            unfinished_tracks: 0,
            waiting_play: None,
            bitrate: agreement.bitrate,
            thrift: Thrift::default(),
        }
    }

    fn spawn_track<M: Medium>(
        medium: M,
        is_video: bool,
        clock: MediaClock,
        sender: &Owned<MediaSender>,
        ctx: &Context<Self>,
    ) -> Owned<Track<M>> {
        let (output, notify) = (
            sender.recipient(),
            ctx.address().recipient_with(move |event| FromTrack { is_video, event }),
        );
        ctx.spawn("Track", move |ctx| Track::new(medium, clock, output, notify, ctx))
    }

    fn tell_tracks(&self, command: TrackCommand) {
        self.video.iter().for_each(|(track, _)| track.tell(command));
        self.encoded_video.iter().for_each(|track| track.tell(command));
        self.audio.iter().for_each(|track| track.tell(command));
    }

    fn play_if_ready(&mut self) {
        if let Some(reply) = self.waiting_play.take_if(|_| self.unready_tracks == 0) {
            reply.send(());
            self.sender.tell(SenderCommand::Run(true));
            self.tell_tracks(TrackCommand::Run(true));
        }
    }
}

impl Handles<PlaybackCommand> for PlaybackSession {
    fn handle(&mut self, command: PlaybackCommand, _: &mut Context<Self>) {
        match command {
            PlaybackCommand::Open(destination, reply) => {
                self.sender.tell(SenderCommand::Rtp(RtpCommand::Open(destination, reply)))
            }
            PlaybackCommand::Rtcp(packet) => {
                self.sender.tell(SenderCommand::Rtp(RtpCommand::Rtcp(packet)))
            }
            PlaybackCommand::Play(reply) => {
                self.waiting_play = Some(reply);
                self.play_if_ready();
            }
            PlaybackCommand::Pause => {
                self.waiting_play = None;
                self.sender.tell(SenderCommand::Run(false));
                self.tell_tracks(TrackCommand::Run(false));
            }
            PlaybackCommand::KeyFrame => self.tell_tracks(TrackCommand::KeyFrame),
            PlaybackCommand::Mute(is_muted) => self.tell_tracks(TrackCommand::Mute(is_muted)),
            PlaybackCommand::ChangeVideo(format, bitrate, at) => {
                if let Some((track, medium)) = &mut self.video {
                    (medium.encoding.format, medium.encoding.bitrate) = (format, bitrate);
                    track.tell(Change { medium: medium.clone(), at });
                    self.sender.tell(SenderCommand::Rtp(RtpCommand::SetCeiling(bitrate)));
                }
            }
        }
    }
}

impl Handles<FromTrack> for PlaybackSession {
    fn handle(&mut self, FromTrack { is_video, event }: FromTrack, ctx: &mut Context<Self>) {
        match event {
            TrackEvent::Ready { is_finite } => {
                self.unready_tracks -= 1;
                self.unfinished_tracks += usize::from(is_finite);
                self.play_if_ready();
            }
            TrackEvent::Ended => {
                self.unfinished_tracks = self.unfinished_tracks.saturating_sub(1);
                ctx.set_alarm((self.unfinished_tracks == 0).then(|| ctx.now() + TAIL), TailPlayed);
            }
            TrackEvent::Reshaped(size) => self.notify.tell(PlaybackEvent::Reshaped(size)),
            TrackEvent::CaptureFailed(error)
                if !is_video && (self.video.is_some() || self.encoded_video.is_some()) =>
            {
                self.notify.tell(PlaybackEvent::Notice(format!("casting without sound: {error}")));
            }
            TrackEvent::CaptureFailed(error) | TrackEvent::Failed(error) => {
                self.notify.tell(PlaybackEvent::DeviceFailed(error))
            }
        }
    }
}

impl Handles<SenderEvent> for PlaybackSession {
    fn handle(&mut self, event: SenderEvent, ctx: &mut Context<Self>) {
        match event {
            SenderEvent::Budget(budget) => {
                self.tell_tracks(TrackCommand::Budget(budget));
                self.bitrate = budget.bitrate;
                self.handle(ReviewMode, ctx);
            }
            SenderEvent::NeedsKeyFrame => self.tell_tracks(TrackCommand::KeyFrame),
            SenderEvent::Failed(failure) => self.notify.tell(PlaybackEvent::Failed(failure)),
        }
    }
}

impl Handles<TailPlayed> for PlaybackSession {
    fn handle(&mut self, _: TailPlayed, _: &mut Context<Self>) {
        self.notify.tell(PlaybackEvent::Finished);
    }
}

impl Handles<ReviewMode> for PlaybackSession {
    fn handle(&mut self, _: ReviewMode, ctx: &mut Context<Self>) {
        let Some((_, video)) = &self.video else { return };
        if let Some(limit) = self.thrift.review(self.bitrate, video.encoding, ctx.now()) {
            self.notify.tell(PlaybackEvent::Affords(limit));
        }
        ctx.set_alarm(self.thrift.deadline(), ReviewMode);
    }
}
