//! Video that is already encoded, and the track that stands in for capture and encoder.

use std::time::Instant;

use bytes::Bytes;
use wfd_hw::Coded;
use wfd_looper::{Context, Handler, Handles, Quota, Recipient, Shared};
use wfd_protocol::elementary::is_entry_point;
use wfd_protocol::format::{Bitrate, Mode, Profile, VideoFormat};
use wfd_protocol::time::MediaClock;

use crate::converter::MAX_IN_FLIGHT;
use crate::media_sender::Unit;
use crate::medium::Format;
use crate::rtp_sender::Budget;
use crate::track::{TrackCommand, TrackEvent};

/// The way into a session. A unit goes from the caller's thread straight to the sender.
#[derive(Debug)]
struct Outlet {
    /// Tells this session's from the next one's.
    id: u64,
    format: VideoFormat,
    clock: MediaClock,
    output: Recipient<Unit>,
    in_flight: Quota,
    budget: Budget,
    is_running: bool,
    wants_key_frame: bool,
    has_dropped: bool,
}

/// Ready-made H.264 or H.265, pushed from any thread. Give [`Builder::encoded_video`] one clone,
/// and keep another.
///
/// [`Builder::encoded_video`]: crate::Builder::encoded_video
#[derive(Debug, Clone)]
pub struct EncodedVideo {
    pub(crate) mode: Mode,
    pub(crate) profile: Profile,
    outlet: Shared<Option<Outlet>>,
}

impl EncodedVideo {
    /// A stream in this mode and profile, with no B pictures.
    pub fn new(mode: Mode, profile: Profile) -> Self {
        Self { mode, profile, outlet: Shared::default() }
    }

    /// Sends one access unit now: Annex B, with the parameter sets before each key frame.
    ///
    /// Returns whether it was taken. It is not while no sink plays or the link has no room, and
    /// after that nothing is until a key frame.
    pub fn push(&self, unit: impl Into<Bytes>) -> bool {
        let data = unit.into();
        self.outlet.with(|outlet| {
            let Some(outlet) = outlet else { return false };
            let is_key = is_entry_point(self.profile.codec(), &data);
            let has_room =
                outlet.is_running && !outlet.budget.is_congested && (is_key || !outlet.has_dropped);
            let permit = outlet.in_flight.take(data.len().max(1)).filter(|_| has_room);
            outlet.has_dropped = permit.is_none();
            outlet.wants_key_frame = outlet.has_dropped || outlet.wants_key_frame && !is_key;
            let coded = Coded { data, pts: outlet.clock.pts(Instant::now()) };
            permit.is_some_and(|_permit| {
                outlet
                    .output
                    .post(Unit { format: Format::Video(outlet.format), coded, _permit })
                    .is_ok()
            })
        })
    }

    /// Whether the next unit should be a key frame, for a new sink or after a loss.
    pub fn wants_key_frame(&self) -> bool {
        self.outlet.with(|outlet| {
            outlet.as_ref().is_some_and(|outlet| {
                outlet.wants_key_frame && outlet.is_running && !outlet.budget.is_congested
            })
        })
    }

    /// The bitrate that the link has room for, while there is a session.
    pub fn bitrate(&self) -> Option<Bitrate> {
        self.outlet.with(|outlet| outlet.as_ref().map(|outlet| outlet.budget.bitrate))
    }
}

pub(crate) struct EncodedTrack {
    video: EncodedVideo,
    id: u64,
}

impl EncodedTrack {
    pub fn new(
        video: EncodedVideo,
        format: VideoFormat,
        bitrate: Bitrate,
        clock: MediaClock,
        output: Recipient<Unit>,
        notify: &Recipient<TrackEvent>,
    ) -> Self {
        let (id, in_flight, budget) =
            (fastrand::u64(..), Quota::new(MAX_IN_FLIGHT), Budget { bitrate, is_congested: false });
        let outlet = Outlet {
            id,
            format,
            clock,
            output,
            in_flight,
            budget,
            is_running: false,
            wants_key_frame: true,
            has_dropped: true,
        };
        video.outlet.with(|own| *own = Some(outlet));
        notify.tell(TrackEvent::Ready { is_finite: false });
        Self { video, id }
    }
}

impl Handler for EncodedTrack {
    fn stopped(&mut self) {
        self.video.outlet.with(|outlet| outlet.take_if(|outlet| outlet.id == self.id));
    }
}

impl Handles<TrackCommand> for EncodedTrack {
    fn handle(&mut self, command: TrackCommand, _: &mut Context<Self>) {
        self.video.outlet.with(|outlet| {
            match (outlet.as_mut().filter(|outlet| outlet.id == self.id), command) {
                (Some(outlet), TrackCommand::Run(runs)) => {
                    (outlet.is_running, outlet.wants_key_frame) = (runs, true)
                }
                (Some(outlet), TrackCommand::KeyFrame) => outlet.wants_key_frame = true,
                (Some(outlet), TrackCommand::Budget(budget)) => outlet.budget = budget,
                _ => {}
            }
        });
    }
}
