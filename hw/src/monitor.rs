//! The panel behind a screen.

use std::fs;
use std::path::Path;

use wfd_protocol::format::Mode;
use wfd_protocol::params::{Connector, Edid};
use wfd_protocol::uibc::Devices;

/// What a sink tells a source about its panel.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Monitor {
    /// The panel's own mode.
    pub native: Option<Mode>,
    /// Its EDID.
    pub edid: Option<Edid>,
    /// How it is attached.
    pub connector: Option<Connector>,
    /// The input devices that go with it.
    pub input: Devices,
}

impl Monitor {
    /// The panel on an output that the kernel or an X server names, such as `HDMI-A-1`.
    pub(crate) fn on_output(name: &str, edid: &[u8]) -> Self {
        let kinds = [
            ("HDMI", Connector::HDMI),
            ("DP", Connector::DISPLAY_PORT),
            ("eDP", Connector::DISPLAY_PORT),
            ("DisplayPort", Connector::DISPLAY_PORT),
            ("DVI", Connector::DVI),
            ("VGA", Connector::VGA),
        ];
        let connector =
            kinds.into_iter().find(|(prefix, _)| name.starts_with(prefix)).map(|kind| kind.1);
        let edid = Edid::new(edid);
        Self {
            native: edid.as_ref().and_then(Edid::preferred_mode),
            edid,
            connector,
            input: Devices::default(),
        }
    }

    /// The panel that the kernel lists as connected, if there is exactly one.
    #[doc(hidden)]
    pub fn only_connected() -> Option<Self> {
        Self::only_connected_in(Path::new("/sys/class/drm"))
    }

    fn only_connected_in(class: &Path) -> Option<Self> {
        let mut connected = fs::read_dir(class).ok()?.flatten().filter(|entry| {
            fs::read_to_string(entry.path().join("status"))
                .is_ok_and(|status| status.trim() == "connected")
        });
        let entry = connected.next().filter(|_| connected.next().is_none())?;
        let edid = fs::read(entry.path().join("edid")).unwrap_or_default();
        Some(Self::on_output(entry.file_name().to_str()?.split_once('-')?.1, &edid))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_list_is_believed_only_when_it_is_unambiguous() {
        let class = tempfile::tempdir().unwrap();
        let plug = |name: &str, status: &str| {
            fs::create_dir_all(class.path().join(name)).unwrap();
            fs::write(class.path().join(name).join("status"), status).unwrap();
            Monitor::only_connected_in(class.path()).and_then(|monitor| monitor.connector)
        };
        assert_eq!(plug("card0-DP-1", "disconnected\n"), None);
        assert_eq!(plug("card0-HDMI-A-1", "connected\n"), Some(Connector::HDMI));
        assert_eq!(plug("card0-DP-1", "connected\n"), None);
    }
}
