//! The parameters that GET_PARAMETER and SET_PARAMETER carry.
//!
//! Reading is loose: any letter case, any spacing, short or long hexadecimal fields, unknown bits
//! and unknown list items. Writing uses the exact widths, because Android reads by fixed offsets.

mod audio;
mod body;
mod edid;
pub mod name;
mod tables;
mod values;
mod vendor;
mod video;

pub use audio::{AUDIO_FORMATS, read_audio, write_audio};
pub use body::Parameters;
pub use edid::Edid;
pub use tables::Dialect;
pub use values::{Connector, Latency, Route, TeardownCode};
pub(crate) use values::{Reason, RtpPorts, read_hdcp_port};
pub use vendor::Parameter;
pub use video::{Slicing, VideoEntry, VideoList};

fn hex(field: &str) -> Option<u64> {
    u64::from_str_radix(field.trim_start_matches("0x"), 16).ok()
}

/// Whether a value says that the feature is absent.
pub(crate) fn is_none(value: &str) -> bool {
    value.is_empty() || value.eq_ignore_ascii_case("none")
}
