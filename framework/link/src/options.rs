//! A link's settings.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use wfd_protocol::discovery::DeviceKind;
use wfd_protocol::rtsp::DEFAULT_PORT;
use wfd_protocol::text::{printable, truncated};

/// The settings of a [`Link`](crate::Link).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct Options {
    name: String,
    pub(crate) is_sink: bool,
    pub(crate) rtsp_port: u16,
    pub(crate) control_directory: Option<PathBuf>,
    pub(crate) interface: Option<String>,
    pub(crate) intent: Option<u8>,
    pub(crate) uses_pin: bool,
    pub(crate) has_keypad: bool,
    pub(crate) keeps_group: bool,
    pub(crate) announces_lan: bool,
}

impl Options {
    /// A source that listens for RTSP on this port.
    pub fn source(name: &str, rtsp_port: u16) -> Self {
        Self {
            name: name.to_owned(),
            is_sink: false,
            rtsp_port,
            control_directory: None,
            interface: None,
            intent: None,
            uses_pin: false,
            has_keypad: false,
            keeps_group: false,
            announces_lan: false,
        }
    }

    /// A sink, which can be found from the moment that its link starts.
    pub fn sink(name: &str) -> Self {
        Self { is_sink: true, ..Self::source(name, DEFAULT_PORT) }
    }

    /// wpa_supplicant's control directory, in place of `/run/wpa_supplicant`.
    pub fn control_directory(self, directory: impl Into<Option<PathBuf>>) -> Self {
        Self { control_directory: directory.into(), ..self }
    }

    /// The radio, by its network interface, in place of the first that will do.
    pub fn interface(self, name: impl Into<Option<String>>) -> Self {
        Self { interface: name.into(), ..self }
    }

    /// The wish to own the group, from 0 to 15. A source has 0 by default, and a sink 14.
    pub fn intent(self, intent: impl Into<Option<u8>>) -> Self {
        Self { intent: intent.into(), ..self }
    }

    /// For a sink, that no source gets in without the PIN. For a source, that it will need one.
    pub fn pin(self, uses_pin: bool) -> Self {
        Self { uses_pin, ..self }
    }

    /// Whether someone can answer [`Event::NeedsPin`](crate::Event::NeedsPin).
    pub fn keypad(self, has_keypad: bool) -> Self {
        Self { has_keypad, ..self }
    }

    /// Has a sink own one group all the time, which sources join.
    pub fn permanent_group(self, keeps_group: bool) -> Self {
        Self { keeps_group, ..self }
    }

    /// Has a sink's radio tell Windows that it can also be reached on the local network.
    pub fn announce_lan(self, announces_lan: bool) -> Self {
        Self { announces_lan, ..self }
    }

    /// The name as one line of at most so many bytes.
    pub(crate) fn name(&self, bytes: usize) -> String {
        let name = printable(&self.name);
        Some(truncated(name.trim(), bytes).trim())
            .filter(|name| !name.is_empty())
            .unwrap_or("Linux")
            .to_owned()
    }

    pub(crate) fn kind(&self) -> DeviceKind {
        if self.is_sink { DeviceKind::Sink } else { DeviceKind::Source }
    }

    pub(crate) fn owner_intent(&self) -> u8 {
        self.intent.unwrap_or(if self.is_sink { 14 } else { 0 }).min(15)
    }
}

/// A Wi-Fi Protected Setup PIN of four or eight digits. It parses with spaces and hyphens too.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Pin(String);

impl FromStr for Pin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.trim().replace([' ', '-'], "");
        let is_valid =
            matches!(digits.len(), 4 | 8) && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_valid.then_some(Self(digits)).ok_or("a PIN has 4 or 8 digits")
    }
}

impl TryFrom<String> for Pin {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Keeps the digits out of logs.
impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pin")
    }
}
