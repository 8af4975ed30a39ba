//! The panels of an X server, through RandR.

use x11rb::connection::Connection;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xproto::{AtomEnum, ConnectionExt as _, Window};
use x11rb::rust_connection::RustConnection;

use crate::Monitor;

pub(crate) struct Outputs {
    connection: RustConnection,
    root: Window,
}

impl Outputs {
    pub fn connect() -> Option<Self> {
        let (connection, screen) = x11rb::connect(None).ok()?;
        Some(Self { root: connection.setup().roots.get(screen)?.root, connection })
    }

    pub fn has_window_manager(&self) -> Option<bool> {
        let root = self.connection.get_window_attributes(self.root).ok()?.reply().ok()?;
        Some(
            root.all_event_masks
                .contains(x11rb::protocol::xproto::EventMask::SUBSTRUCTURE_REDIRECT),
        )
    }

    /// The panel whose top left corner is here, if the server knows anything of it.
    pub fn monitor_at(&self, x: i32, y: i32) -> Option<Monitor> {
        let server = &self.connection;
        let monitors = server.randr_get_monitors(self.root, true).ok()?.reply().ok()?.monitors;
        let monitor =
            monitors.iter().find(|monitor| (monitor.x.into(), monitor.y.into()) == (x, y))?;
        let output = *monitor.outputs.first()?;
        let name =
            server.randr_get_output_info(output, x11rb::CURRENT_TIME).ok()?.reply().ok()?.name;
        let property = server.intern_atom(false, b"EDID").ok()?.reply().ok()?.atom;
        let edid = server.randr_get_output_property(
            output,
            property,
            AtomEnum::ANY,
            0,
            8192,
            false,
            false,
        );
        let monitor =
            Monitor::on_output(&String::from_utf8_lossy(&name), &edid.ok()?.reply().ok()?.data);
        (monitor != Monitor::default()).then_some(monitor)
    }
}
