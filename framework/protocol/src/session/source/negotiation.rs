//! From the greeting to the SETUP trigger (M1 to M5), and changes of format during play.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::choice::{AudioChoice, Chooser, VideoChoice};
use super::offer::QUESTIONS;
use super::{
    Abilities, Action, Agreement, Destination, Exchange, HOLD_PERIOD, M2_PATIENCE, Offer,
    Preferences, Session, State,
};
use crate::format::{Bitrate, Formats, Size};
use crate::params::{Dialect, Parameter, Parameters, Route, RtpPorts, name, write_audio};
use crate::rtsp::{Message, Status};
use crate::session::{CONTROL_URI, Ending};
use crate::uibc::Capability;
use crate::{Failure, FailureKind, Step};

/// How far ahead a change of format is announced: time for the answer, and for a new encoder.
const CHANGE_NOTICE: Duration = Duration::from_millis(150);

pub(super) struct Negotiation {
    pub offer: Offer,
    /// The vendor's parameters that the sink has answered.
    vendor: Vec<Parameter>,
    abilities: Abilities,
    video: Option<VideoChoice>,
    audio: Option<AudioChoice>,
    refused_video: Vec<VideoChoice>,
    refused_audio: Vec<AudioChoice>,
    /// Whether M4 has `wfd_content_protection`, without which one television tears down.
    names_protection: bool,
    /// The most pixels a second that the link has bits for.
    affordable: Option<u64>,
    /// The change that has been proposed, and when it is to begin.
    change: Option<(VideoChoice, Instant)>,
}

impl Negotiation {
    fn chooser<'a>(&'a self, preferences: &'a Preferences) -> Chooser<'a> {
        Chooser { offer: &self.offer, preferences, abilities: &self.abilities }
    }

    fn formats(&self) -> Formats {
        Formats {
            video: self.video.map(|video| video.format),
            audio: self.audio.map(|audio| audio.format),
        }
    }

    pub fn agreement(&self, destination: Destination) -> Agreement {
        Agreement {
            formats: self.formats(),
            bitrate: self.video.map_or(Bitrate::MIN, |video| video.bitrate),
            destination,
            has_feedback: self.offer.gives_feedback,
            marks_frame_ends: self.offer.speaks_microsoft,
            requests_key_frames: self.offer.requests_key_frames,
            key_frame_period: self.offer.key_frame_period(),
        }
    }

    /// Whether the session is video-only although the sink has audio, which some will not have.
    pub fn withholds_audio(&self) -> bool {
        self.audio.is_none() && !self.offer.audio.is_empty()
    }

    /// Makes the first choice. Returns a notice if the session has less than the user asked for.
    fn choose(&mut self, preferences: &Preferences) -> Result<Option<String>, Failure> {
        let chooser = self.chooser(preferences);
        let video = chooser.video(&[]);
        let audio = chooser.audio(video, &[]);
        let lacks_video = video.is_none() && self.abilities.picture.is_some();
        let lacks_audio = audio.is_none() && self.abilities.sound.is_some();
        let has_audio = !self.offer.audio.is_empty() || !self.offer.audio_r2.is_empty();
        if lacks_video && (self.offer.has_video() || audio.is_none() && !lacks_audio) {
            return Err(chooser.no_common_video());
        }
        if audio.is_none()
            && (video.is_none() || lacks_audio && has_audio && preferences.audio_codec.is_some())
        {
            return Err(chooser.no_common_audio());
        }
        (self.video, self.audio) = (video, audio);
        Ok(match (lacks_video && self.offer.role() == Route::Primary, lacks_audio) {
            (true, _) => Some("the sink has no video, so only the sound is cast".into()),
            (_, true) => {
                Some("the sink offers no audio format of ours, so there is no sound".into())
            }
            _ => None,
        })
    }

    /// Steps down whatever the sink named, or all if it named nothing of ours. Returns whether
    /// there is anything new to try.
    fn step_down(&mut self, reasons: &Parameters, preferences: &Preferences) -> bool {
        let names = |names: &[&str]| names.iter().any(|name| reasons.get(name).is_some());
        let (video, audio) =
            (names(&Dialect::ALL.map(Dialect::name)), names(&[name::AUDIO, name::AUDIO_R2]));
        let protection = self.names_protection && names(&[name::CONTENT_PROTECTION]);
        let vague = !(video || audio || protection);
        let before = (self.video, self.audio);
        self.names_protection &= !protection;
        if video || vague {
            self.refused_video.extend(self.video);
            match self.chooser(preferences).video(&self.refused_video) {
                None if video => return false,
                next => self.video = next.or(self.video),
            }
        }
        if audio || vague {
            self.refused_audio
                .extend(self.audio.filter(|audio| !self.refused_audio.contains(audio)));
        }
        // Chosen again in any case, because its parameter's name follows the video's dialect.
        let next = self.chooser(preferences).audio(self.video, &self.refused_audio);
        self.audio = if audio { next } else { next.or(self.audio) };
        (protection || before != (self.video, self.audio))
            && (self.video.is_some() || self.audio.is_some())
    }

    fn format_lines(&self, video: Option<VideoChoice>) -> Parameters {
        let mut body = Parameters::default();
        if let Some(video) = video {
            body.add(video.dialect.name(), video.value());
        }
        if let Some(audio) = self.audio {
            body.add(audio.name, write_audio(&[audio.format]));
        }
        body
    }
}

impl Session {
    pub(super) fn greeted(&mut self, by_m1: bool, by_m2: bool, now: Instant) {
        let State::Greeting { m1_answered, m2_received } = self.state else { return };
        let (m1_answered, m2_received) = (m1_answered || by_m1, m2_received || by_m2);
        if !(m1_answered && m2_received) {
            return self.enter(
                State::Greeting { m1_answered, m2_received },
                m1_answered.then(|| now + M2_PATIENCE),
            );
        }
        self.enter(State::Asking, None);
        let hdcp = (self.config.asks_about_hdcp || self.config.has_hdcp)
            .then_some(name::CONTENT_PROTECTION);
        let questions = Parameters::bare(
            QUESTIONS
                .iter()
                .copied()
                .chain(hdcp)
                .chain(self.config.vendor.iter().map(Parameter::name))
                .chain(self.config.asks_about_input.then_some(name::UIBC_CAPABILITY)),
        );
        let request = Message::request("GET_PARAMETER", CONTROL_URI).with_parameters(&questions);
        self.request(Exchange::Capabilities, request, now);
    }

    pub(super) fn read_offer(&mut self, response: &Message, now: Instant) {
        let offer = match Offer::parse(&response.parameters()) {
            Ok(offer) => offer,
            Err(failure) => return self.end(Ending::Failed(failure)),
        };
        self.hold(State::Deciding, now);
        self.channel.emit(Action::Offered(Box::new(offer.clone())));
        self.negotiation = Some(Negotiation {
            names_protection: offer.mentions_protection || self.config.asks_about_hdcp,
            offer,
            vendor: Parameter::among(&self.config.vendor, &response.parameters()),
            abilities: Abilities::default(),
            video: None,
            audio: None,
            refused_video: Vec::new(),
            refused_audio: Vec::new(),
            affordable: None,
            change: None,
        });
    }

    fn hold(&mut self, state: State, now: Instant) {
        self.enter(state, Some(now + self.config.timeouts.hold));
        self.keep_alive = Some(now + HOLD_PERIOD);
    }

    /// Admits the sink that has made its offer, and proposes the best formats for it (M4).
    pub fn proceed(&mut self, abilities: Abilities, now: Instant) {
        let (State::Deciding, Some(negotiation)) = (&self.state, &mut self.negotiation) else {
            return;
        };
        self.input.agreed = Capability {
            port: abilities.input_port,
            ..abilities.input_port.map_or_else(Capability::default, |_| negotiation.offer.input)
        };
        negotiation.abilities = abilities;
        self.channel.actions.extend(negotiation.vendor.iter().cloned().map(Action::Parameter));
        let hdcp = negotiation.offer.hdcp.filter(|_| self.config.has_hdcp);
        match negotiation.choose(&self.config.preferences) {
            Ok(notice) => self.channel.actions.extend(notice.map(Action::Notice)),
            Err(failure) => return self.end(Ending::Failed(failure)),
        }
        self.awaits_authentication = hdcp.is_some();
        self.channel.actions.extend(hdcp.map(|(_, port)| Action::Authenticate(port)));
        self.keep_alive = None;
        self.enter(State::Proposing, None);
        self.propose(now);
    }

    fn propose(&mut self, now: Instant) {
        let Some(negotiation) = &self.negotiation else { return };
        let offer = &negotiation.offer;
        let mut body = negotiation.format_lines(negotiation.video);
        let stream = match self.config.local {
            IpAddr::V4(address) => format!("rtsp://{address}/wfd1.0/streamid="),
            IpAddr::V6(address) => format!("rtsp://[{address}]/wfd1.0/streamid="),
        };
        let (urls, primary, secondary) = match offer.role() {
            Route::Primary => (format!("{stream}0 none"), offer.rtp_port(), 0),
            Route::Secondary => (format!("none {stream}1"), 0, offer.rtp_port()),
        };
        body.add(name::PRESENTATION_URL, urls);
        body.add(name::RTP_PORTS, RtpPorts { primary, secondary, ..offer.ports });
        if negotiation.names_protection {
            let hdcp = offer.hdcp.filter(|_| self.config.has_hdcp);
            let value = hdcp.map(|(minor, port)| format!("HDCP2.{} port={port}", minor.min(1)));
            body.add(name::CONTENT_PROTECTION, value.as_deref().unwrap_or("none"));
        }
        let is_known =
            |own: &&Parameter| negotiation.vendor.iter().any(|answer| answer.name() == own.name());
        self.config
            .vendor
            .iter()
            .filter(is_known)
            .for_each(|own| body.add(own.name(), own.value()));
        if self.input.is_on() {
            body.add(name::UIBC_CAPABILITY, self.input.agreed);
            body.add(name::UIBC_SETTING, "enable");
        }
        self.set_parameters(Exchange::Format, &body, now);
    }

    pub(super) fn format_accepted(&mut self, now: Instant) {
        if self.input.is_on() && self.state == State::Proposing {
            self.tell_input();
        }
        if self.awaits_authentication {
            return self.hold(State::Authenticating, now);
        }
        self.keep_alive = None;
        self.enter(State::AwaitingSetup, Some(now + self.config.timeouts.next_request));
        self.trigger(Exchange::TriggerSetup, "SETUP", now);
    }

    pub(super) fn format_refused(&mut self, response: &Message, now: Instant) {
        let reasons = response.parameters();
        if self.input.is_on()
            && (reasons.is_empty()
                || [name::UIBC_CAPABILITY, name::UIBC_SETTING]
                    .iter()
                    .any(|name| reasons.get(name).is_some()))
        {
            self.input.agreed = Capability::default();
            self.notice("the sink refused to send input; trying without".into());
            return self.propose(now);
        }
        let Some(negotiation) = &mut self.negotiation else { return };
        let refused = negotiation.formats();
        let reasons = match response.status() {
            Some(Status::SEE_OTHER) => Some(response.parameters()),
            Some(Status::UNSUPPORTED_MEDIA) => Some(Parameters::default()),
            _ => None,
        };
        if reasons.is_some_and(|reasons| negotiation.step_down(&reasons, &self.config.preferences))
        {
            let next = negotiation.formats();
            self.notice(format!("the sink refused {refused}; trying {next}"));
            return self.propose(now);
        }
        let cause =
            format!("no common format: the sink answered {refused} with {}", response.quoted());
        let remedy = "leave out --mode, --profile and the codec options, or try another --mode";
        self.end(Ending::Failed(Failure::new(
            FailureKind::NoCommonFormat,
            Step::Format,
            cause,
            remedy,
        )));
    }

    /// HDCP authentication has succeeded. If it fails, call [`fail`](Self::fail).
    pub fn authenticated(&mut self, now: Instant) {
        self.awaits_authentication = false;
        if self.state == State::Authenticating {
            self.format_accepted(now);
        }
    }

    /// The picture has this size now. Proposes a change of format if another one suits it better.
    pub fn picture_resized(&mut self, size: Size, now: Instant) {
        let picture = self
            .negotiation
            .as_mut()
            .and_then(|negotiation| negotiation.abilities.picture.as_mut());
        // A picture with no size of its own is drawn at whatever the mode is.
        if let Some(own) =
            picture.and_then(|picture| picture.size.as_mut()).filter(|own| **own != size)
        {
            *own = size;
            self.propose_change(now);
        }
    }

    /// The link has bits for so many pixels a second, or for any number. Proposes a mode to suit.
    pub fn afford(&mut self, pixel_rate: Option<u64>, now: Instant) {
        if let Some(negotiation) = &mut self.negotiation {
            negotiation.affordable = pixel_rate;
            self.propose_change(now);
        }
    }

    pub(super) fn propose_change(&mut self, now: Instant) {
        let (State::Established(_), Some(negotiation)) = (&self.state, &mut self.negotiation)
        else {
            return;
        };
        let (Some(current), None) = (negotiation.video, negotiation.change) else { return };
        // The codec stays, since few sinks can swap their decoder in mid-stream.
        let preferences =
            Preferences { video_codec: Some(current.format.codec()), ..self.config.preferences };
        let mut abilities = negotiation.abilities.clone();
        for encoder in &mut abilities.encoders {
            // As if the encoder were that slow, with its slices counted in.
            let limit = negotiation
                .affordable
                .map_or(u64::MAX, |rate| rate * 2 / (u64::from(current.format.slices) + 1));
            encoder.pixel_rate = encoder.pixel_rate.min(limit);
        }
        let better = Chooser { abilities: &abilities, ..negotiation.chooser(&preferences) }
            .video(&negotiation.refused_video);
        let Some(better) = better.filter(|better| better.format.mode != current.format.mode) else {
            return;
        };
        let at = now + CHANGE_NOTICE;
        negotiation.change = Some((better, at));
        let mut body = negotiation.format_lines(Some(better));
        let stamp = self.config.clock.pts(at).ticks() << 7;
        body.add(name::FORMAT_CHANGE_TIMING, format!("{stamp:010X} {stamp:010X}"));
        self.set_parameters(Exchange::FormatChange, &body, now);
    }

    pub(super) fn format_change_answered(&mut self, response: &Message, now: Instant) {
        let Some(negotiation) = &mut self.negotiation else { return };
        let Some((choice, at)) = negotiation.change.take() else { return };
        if response.status() == Some(Status::OK) {
            negotiation.video = Some(choice);
            self.channel.emit(Action::ChangeVideo(choice.format, choice.bitrate, at.max(now)));
            // The picture may have changed again meanwhile.
            self.propose_change(now);
        } else {
            let (mode, answer) = (choice.format.mode, response.quoted());
            self.notice(format!(
                "the sink answered a change to {mode} with {answer}, so the picture is scaled"
            ));
        }
    }
}
