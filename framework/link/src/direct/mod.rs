//! Wi-Fi Direct, through the wpa_supplicant and the NetworkManager that are already running.

mod addressing;
mod answering;
mod calling;
mod controller;
pub mod dbus_rule;
mod dhcp;
mod diagnosis;
mod group;
mod interfaces;
mod journal;
mod network_manager;
mod radio;
mod replies;
mod supplicant;

pub(crate) use controller::Controller;
pub use diagnosis::diagnose;
pub use radio::Access;
