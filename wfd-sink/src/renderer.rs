//! Decides which frames are decoded, and when. Pictures and sound each have a looper, so neither
//! waits for the other, and each goes from its decoder straight to its output.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_hw::{CodecEvent, Picture, Sound, SoundShape};
use wfd_looper::{Context, Handler, Handles, Owned, Recipient, Shared};
use wfd_protocol::elementary::{AudioFramer, is_entry_point};
use wfd_protocol::format::{AudioCodec, AudioFormat, Size, VideoCodec};
use wfd_protocol::params::Latency;
use wfd_protocol::time::Timestamp;
use wfd_protocol::ts::{AccessUnit, Codec};

use crate::builder::Settings;
use crate::event::{MediaEvent, Tally};
use crate::lane::Lane;
use crate::playout::Playout;
use crate::sound_player::{Gap, SoundDelay, SoundPlayer};

/// How long to wait for a key frame before decoding without one, which is better than a freeze.
const KEY_FRAME_PATIENCE: Duration = Duration::from_secs(1);

const STALL: Duration = Duration::from_millis(100);

pub(crate) enum Arrival {
    Unit(AccessUnit),
    Lost(Codec),
}

struct Due;
struct FromVideo(VideoCodec, CodecEvent<Size>);
struct FromAudio(AudioCodec, CodecEvent<SoundShape>);

pub(crate) struct Renderer {
    settings: Arc<Settings>,
    playout: Playout,
    sound_delay: Shared<Option<SoundDelay>>,
    /// In seconds, of the last picture that was decoded.
    picture_lateness: Option<f64>,
    video: Lane<VideoCodec, Picture>,
    audio: Lane<AudioCodec, Sound>,
    framer: AudioFramer,
    player: Option<Owned<SoundPlayer>>,
    /// Whether the next picture lacks what it refers to, and since when one has been dropped.
    is_broken: bool,
    dropping_since: Option<Instant>,
    last_seen: (Option<(VideoCodec, Size)>, Option<AudioFormat>),
    tally: Tally,
    notify: Recipient<MediaEvent>,
}

impl Handler for Renderer {}

impl Renderer {
    pub fn start<H: Handler>(
        settings: Arc<Settings>,
        tally: Tally,
        notify: Recipient<MediaEvent>,
        ctx: &Context<H>,
    ) -> io::Result<Owned<Self>> {
        let (video, audio) = (ctx.start_looper("wfd-video")?, ctx.start_looper("wfd-audio")?);
        let sound_delay = Shared::default();
        Ok(ctx.spawn("Renderer", move |ctx| Self {
            player: settings.audio_output.clone().map(|output| {
                let (notify, delay) = (notify.clone(), sound_delay.clone());
                ctx.spawn_on(&audio, "SoundPlayer", |_| SoundPlayer::new(output, delay, notify))
            }),
            settings,
            sound_delay,
            picture_lateness: None,
            playout: Playout::default(),
            video: Lane::new(video, || tracing::trace_span!(target: "wfd::stage", "decode")),
            audio: Lane::new(audio, tracing::Span::none),
            framer: AudioFramer::default(),
            is_broken: true,
            dropping_since: None,
            last_seen: (None, None),
            tally,
            notify,
        }))
    }

    /// Keeps the figures of stalls and of the sound's offset, from when each frame goes to its decoder.
    fn measure(&mut self, codec: Codec, pts: Option<Timestamp>, at: Instant) {
        let Some(expected) = pts.and_then(|pts| self.playout.expected(pts)) else { return };
        let lateness = at.saturating_duration_since(expected).as_secs_f64();
        if matches!(codec, Codec::Video(_)) {
            let has_stalled = self
                .picture_lateness
                .replace(lateness)
                .is_some_and(|before| lateness - before > STALL.as_secs_f64());
            self.tally.with(|counts| counts.stalls += u64::from(has_stalled));
        } else if let Some((delay, picture)) =
            self.sound_delay.with(|delay| *delay).zip(self.picture_lateness)
        {
            self.playout.set_device_delay(delay.of_device);
            let offset = (lateness + delay.total.as_secs_f64() - picture) * 1e3;
            self.tally.with(|counts| {
                counts.audio_offset_ms = Some(
                    counts.audio_offset_ms.map_or(offset, |mean| mean + (offset - mean) / 16.0),
                )
            });
        }
    }

    /// Whether a picture that has arrived is worth decoding.
    fn admits(&mut self, codec: VideoCodec, data: &[u8], now: Instant) -> bool {
        if is_entry_point(codec, data) {
            self.notify.tell(MediaEvent::KeyFrame);
            let has_stalled = self.dropping_since.is_some_and(|since| since + STALL < now);
            self.tally.with(|counts| counts.stalls += u64::from(has_stalled));
            (self.is_broken, self.dropping_since) = (false, None);
        } else if self.is_broken {
            self.notify.tell(MediaEvent::NeedsKeyFrame);
            return *self.dropping_since.get_or_insert(now) + KEY_FRAME_PATIENCE <= now;
        }
        true
    }

    fn break_picture(&mut self) {
        self.is_broken = true;
        self.notify.tell(MediaEvent::NeedsKeyFrame);
    }

    fn decode_picture(&mut self, codec: VideoCodec, data: Bytes, ctx: &Context<Self>) {
        if !self.video.has_room(data.len(), ctx.now()) {
            let dropped = 1 + self.video.held.drain(..).count() as u64;
            self.tally.with(|counts| counts.frames_dropped += dropped);
            self.dropping_since = None;
            return self.break_picture();
        }
        self.video.decode(codec, data, ctx, || {
            let (decoders, display) =
                (self.settings.decoders.clone(), self.settings.display.clone());
            let (renderer, take) = (ctx.address().clone(), self.settings.on_picture.clone());
            let show = move |picture: Picture| {
                let size = picture.size();
                // What is decoded after the end must not cover what is shown next.
                display
                    .iter()
                    .filter(|_| renderer.is_alive())
                    .for_each(|display| display.show(picture.clone()));
                take.iter().for_each(|take| take(picture.clone()));
                size
            };
            (
                move || decoders.video(codec),
                ctx.address().recipient_with(move |event: CodecEvent<Picture>| {
                    FromVideo(codec, event.map(&show))
                }),
            )
        });
    }

    fn decode_sound(&mut self, codec: AudioCodec, data: Bytes, ctx: &Context<Self>) {
        if !self.audio.has_room(data.len(), ctx.now()) {
            return;
        }
        self.audio.decode(codec, data, ctx, || {
            let (decoders, player) =
                (self.settings.decoders.clone(), self.player.as_ref().map(Owned::address));
            let take = self.settings.on_sound.clone();
            let play = move |sound: Sound| {
                let shape = sound.shape;
                take.iter().for_each(|take| take(sound.clone()));
                player.iter().zip([sound]).for_each(|(player, sound)| player.tell(sound));
                shape
            };
            (
                move || decoders.audio(codec),
                ctx.address().recipient_with(move |event: CodecEvent<Sound>| {
                    FromAudio(codec, event.map(&play))
                }),
            )
        });
    }
}

impl Handles<Arrival> for Renderer {
    fn handle(&mut self, arrival: Arrival, ctx: &mut Context<Self>) {
        match arrival {
            Arrival::Lost(Codec::Video(_)) => self.break_picture(),
            Arrival::Lost(Codec::Audio(_)) => {
                self.framer.reset();
                self.player.iter().for_each(|player| player.tell(Gap));
            }
            Arrival::Unit(AccessUnit { codec, pts, data, .. }) => {
                let due = match codec {
                    Codec::Video(_) => self.playout.picture_due(pts, ctx.now()),
                    Codec::Audio(_) => self.playout.sound_due(pts, ctx.now()),
                };
                self.measure(codec, pts, due.max(ctx.now()));
                match codec {
                    Codec::Video(codec) if self.admits(codec, &data, ctx.now()) => {
                        self.video.held.push_back((due, codec, data))
                    }
                    Codec::Video(_) => self.tally.with(|counts| counts.frames_dropped += 1),
                    Codec::Audio(codec) => self.audio.held.extend(
                        self.framer.push(codec, data).into_iter().map(|frame| (due, codec, frame)),
                    ),
                }
                self.handle(Due, ctx);
            }
        }
    }
}

impl Handles<Due> for Renderer {
    fn handle(&mut self, _: Due, ctx: &mut Context<Self>) {
        while let Some((codec, data)) = self.video.take_due(ctx.now()) {
            self.decode_picture(codec, data, ctx);
        }
        while let Some((codec, data)) = self.audio.take_due(ctx.now()) {
            self.decode_sound(codec, data, ctx);
        }
        let next = [
            self.video.held.front().map(|held| held.0),
            self.audio.held.front().map(|held| held.0),
        ];
        ctx.set_alarm(next.into_iter().flatten().min(), Due);
    }
}

impl Handles<FromVideo> for Renderer {
    fn handle(&mut self, FromVideo(codec, event): FromVideo, ctx: &mut Context<Self>) {
        if matches!(event, CodecEvent::Failed(_)) {
            self.break_picture();
        }
        if let Some(size) = self.video.follow(event, true, &self.notify, ctx.now()) {
            self.tally.with(|counts| counts.frames += 1);
            if self.last_seen.0.replace((codec, size)) != self.last_seen.0 {
                self.notify.tell(MediaEvent::Video(codec, size));
            }
        }
    }
}

impl Handles<FromAudio> for Renderer {
    fn handle(&mut self, FromAudio(codec, event): FromAudio, ctx: &mut Context<Self>) {
        if let Some(shape) =
            self.audio.follow(event, self.video.decoder.is_none(), &self.notify, ctx.now())
        {
            self.tally.with(|counts| counts.audio_frames += 1);
            let format = AudioFormat::new(codec, shape.rate, shape.channels);
            if self.last_seen.1.replace(format) != self.last_seen.1 {
                self.notify.tell(MediaEvent::Audio(format));
            }
        }
    }
}

impl Handles<Latency> for Renderer {
    fn handle(&mut self, latency: Latency, _: &mut Context<Self>) {
        self.playout.set_latency(latency);
    }
}
