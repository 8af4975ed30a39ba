//! What is said before RTSP: Wi-Fi information elements, and Microsoft's MS-MICE.

mod element;
pub mod mice;

pub use element::{DeviceKind, Element};
