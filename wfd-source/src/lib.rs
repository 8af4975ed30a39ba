//! A Wi-Fi Display (Miracast) source: it casts pictures and sound to a sink.
//!
//! [`RemoteDisplay`] is the handle. It needs no runtime, and reports through [`Event`]s.
//!
//! ```no_run
//! use wfd_source::{Event, RemoteDisplay, hw};
//!
//! let display = RemoteDisplay::builder()
//!     .video(hw::TestPicture::default())
//!     .audio(hw::TestTone::default())
//!     .on_event(|event| match event {
//!         Event::Connected(report) => println!("casting {} to {}", report.formats, report.peer),
//!         Event::Error { failure, .. } => eprintln!("{failure}"),
//!         _ => {}
//!     })
//!     .listen("127.0.0.1:7236".parse()?)?;
//! std::thread::sleep(std::time::Duration::from_secs(60));
//! display.dispose();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod audio_pacer;
mod builder;
mod converter;
mod encoded_video;
mod event;
mod input_channel;
mod listener;
mod media_puller;
mod media_sender;
mod medium;
mod playback_session;
mod prober;
mod remote_display;
mod repeater_source;
mod rtp_sender;
mod thrift;
mod track;
mod video_pacer;
mod wifi_display_source;

pub use builder::Builder;
pub use encoded_video::EncodedVideo;
pub use event::{Admission, Counts, Event, Report};
#[doc(no_inline)]
pub use ipnet::IpNet;
pub use remote_display::RemoteDisplay;
pub use wfd_hw as hw;
pub use wfd_protocol::params::Parameter;
pub use wfd_protocol::session::{Ending, Peer, PlayState};
pub use wfd_protocol::{Failure, FailureKind, Step, format, hdcp};

/// A sink's input.
pub mod input {
    pub use wfd_protocol::uibc::{InputEvent, Point};
}
