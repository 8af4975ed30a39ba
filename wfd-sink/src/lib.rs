//! A Wi-Fi Display (Miracast) sink: it receives pictures and sound from a source.
//!
//! [`RemoteSource`] is the handle. It needs no runtime, and reports through [`Event`]s.
//!
//! ```no_run
//! use wfd_sink::{Event, RemoteSource};
//!
//! let (sender, events) = std::sync::mpsc::channel();
//! let _source = RemoteSource::builder()
//!     .on_event(move |event| drop(sender.send(event)))
//!     .connect(["127.0.0.1:7236".parse()?])?;
//! for event in events {
//!     if let Event::Disconnected(report, ending) = event {
//!         println!("{} frames, then {ending:?}", report.counts.frames);
//!         break;
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod builder;
mod dialler;
mod event;
mod input_sender;
mod lane;
mod media;
mod media_receiver;
mod playout;
mod recorder;
mod regulator;
mod remote_source;
mod renderer;
mod rtp_receiver;
mod sound_player;
mod stretcher;
mod wifi_display_sink;

pub use builder::Builder;
pub use event::{Counts, Event, Report};
pub use recorder::Recording;
pub use remote_source::RemoteSource;
pub use wfd_hw as hw;
pub use wfd_protocol::params::{Latency, Parameter, Route};
pub use wfd_protocol::session::{Ending, Peer, PlayState};
pub use wfd_protocol::{Failure, FailureKind, Step, format, hdcp};

/// Input for the source.
pub mod input {
    pub use wfd_protocol::uibc::{Devices, InputEvent, Point};
}
