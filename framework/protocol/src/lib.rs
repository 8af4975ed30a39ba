//! The wire formats and state machines of Wi-Fi Display.
//!
//! Nothing here owns a socket, a thread or a clock. State machines take messages and an instant,
//! and return actions and their next deadline, so a whole session can run in memory.
//!
//! Programs use the types that `wfd-source`, `wfd-sink`, `wfd-link` and `wfd-hw` export. The rest of
//! this crate is theirs alone, and changes with any release.
//!
//! | Module | Holds |
//! |---|---|
//! | [`mod@format`] | Modes, codecs, profiles, levels and bitrates, and reading them as people type them |
//! | [`discovery`] | The Wi-Fi information element, and MS-MICE |
//! | [`rtsp`] | Messages, their framing, and the `Transport` header |
//! | [`params`] | The `wfd_*` parameters and their relatives |
//! | [`session`] | M1 to M16 for a source and for a sink, and choosing a format |
//! | [`ts`] | The MPEG-2 transport stream |
//! | [`rtp`] | RTP packets, their reordering, and RTCP reports |
//! | [`uibc`] | Input from the sink: Generic, and HID descriptors and reports |
//! | [`hdcp`] | The traits through which a licensed HDCP provider plugs in |

#![forbid(unsafe_code)]

pub mod discovery;
pub mod elementary;
mod failure;
pub mod format;
pub mod hdcp;
pub mod params;
pub mod repeats;
pub mod rtp;
pub mod rtsp;
pub mod sequence;
pub mod session;
pub mod text;
pub mod time;
pub mod ts;
pub mod uibc;

pub use failure::{Failure, FailureKind, Step};
