//! Keeping the screen on and the machine awake.

use std::sync::mpsc;
use std::time::Duration;

use zbus::connection::Builder;

const WHO: &str = "Wi-Fi Display";
const WHY: &str = "Casting";

/// Keeps the screen from blanking and the machine from suspending, where the desktop and logind
/// take such requests, until it is dropped or the process ends.
#[derive(Debug)]
#[must_use = "dropping this ends it"]
pub struct Awake {
    _release: mpsc::Sender<()>,
}

/// The request lasts as long as the connection and the reply, which may hold a descriptor.
fn ask(
    bus: Builder<'_>,
    [name, path, interface]: [&str; 3],
    arguments: &(impl zbus::export::serde::Serialize + zbus::DynamicType),
) -> Option<impl Sized> {
    let asked = zbus::block_on(async {
        let bus = bus.method_timeout(Duration::from_secs(5)).build().await?;
        zbus::Result::Ok((
            bus.call_method(Some(name), path, Some(interface), "Inhibit", arguments).await?,
            bus,
        ))
    });
    asked.map_err(|error| tracing::debug!("{name} does not keep this machine awake: {error}")).ok()
}

impl Awake {
    /// Asks in the background.
    pub fn keep() -> Self {
        let (_release, released) = mpsc::channel();
        let _ = std::thread::Builder::new().name("wfd-awake".into()).spawn(move || {
            let _screen = ask(
                Builder::session(),
                [
                    "org.freedesktop.ScreenSaver",
                    "/org/freedesktop/ScreenSaver",
                    "org.freedesktop.ScreenSaver",
                ],
                &(WHO, WHY),
            );
            let logind = [
                "org.freedesktop.login1",
                "/org/freedesktop/login1",
                "org.freedesktop.login1.Manager",
            ];
            let _machine = ask(Builder::system(), logind, &("idle:sleep", WHO, WHY, "block"));
            let _ = released.recv();
        });
        Self { _release }
    }
}
