//! `org.freedesktop.portal.ScreenCast`.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::time::Duration;
use std::{fmt, fs};

use wfd_protocol::format::Size;
use zbus::export::futures_core::Stream;
use zbus::{MessageStream, OwnedObjectPath, OwnedVariant, Variant};

use super::RemoteDesktop;
use crate::{Error, Result};

pub(super) const NAME: &str = "org.freedesktop.portal.Desktop";
pub(super) const PATH: &str = "/org/freedesktop/portal/desktop";
pub(super) const REMOTE_DESKTOP: &str = "org.freedesktop.portal.RemoteDesktop";
const SCREEN_CAST: &str = "org.freedesktop.portal.ScreenCast";

pub(super) const MONITOR: u32 = 1;
pub(super) const WINDOW: u32 = 2;
pub(super) const VIRTUAL: u32 = 4;
const POINTER_IN_PICTURE: u32 = 2;
const UNTIL_REVOKED: u32 = 2;
const CANCELLED: u32 = 1;

type Options<'a> = HashMap<&'a str, Variant<'a>>;
type Results = HashMap<String, OwnedVariant>;

fn absent(why: impl fmt::Display) -> Error {
    let remedy = "install xdg-desktop-portal, PipeWire and the portal of this desktop, such as xdg-desktop-portal-gnome";
    Error::new(format!("the desktop does not share its screen: {why}"), remedy)
}

fn take<T: TryFrom<OwnedVariant>>(results: &mut Results, key: &str) -> Option<T> {
    results.remove(key)?.try_into().ok()
}

fn keep(path: &Path, token: &str) -> std::io::Result<()> {
    path.parent().into_iter().try_for_each(fs::create_dir_all)?;
    fs::File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(path)?
        .write_all(token.as_bytes())
}

/// A session, which ends with the connection.
pub(super) struct Portal {
    bus: zbus::Connection,
    kinds: u32,
    /// The input devices that the user has agreed to.
    devices: u32,
    /// Whose session it is: the remote desktop's takes input too.
    owner: &'static str,
    session: OwnedObjectPath,
    pub node: u32,
    pub size: Option<Size>,
}

impl Portal {
    pub fn connect(wants_input: bool) -> Result<Self> {
        let bus = zbus::block_on(
            zbus::connection::Builder::session().method_timeout(Duration::from_secs(25)).build(),
        )
        .map_err(absent)?;
        let mut portal = Self {
            bus,
            kinds: 0,
            devices: 0,
            owner: SCREEN_CAST,
            session: OwnedObjectPath::default(),
            node: 0,
            size: None,
        };
        portal.kinds = portal.property("AvailableSourceTypes")?;
        if wants_input
            && portal
                .property_of(REMOTE_DESKTOP, "AvailableDeviceTypes")
                .is_ok_and(|devices| devices != 0)
        {
            portal.owner = REMOTE_DESKTOP;
        }
        Ok(portal)
    }

    pub fn has(&self, kind: u32) -> bool {
        self.kinds & kind != 0
    }

    pub fn remote_desktop(&self) -> Option<RemoteDesktop> {
        let (bus, session, size) =
            (self.bus.clone(), self.session.clone(), self.size.unwrap_or(Size::new(1920, 1080)));
        (self.owner == REMOTE_DESKTOP).then_some(RemoteDesktop {
            bus,
            session,
            node: self.node,
            size,
            devices: self.devices,
            fingers: 0,
        })
    }

    fn property(&self, name: &str) -> Result<u32> {
        self.property_of(SCREEN_CAST, name)
    }

    fn property_of(&self, interface: &str, name: &str) -> Result<u32> {
        let reply = zbus::block_on(self.bus.call_method(
            Some(NAME),
            PATH,
            Some("org.freedesktop.DBus.Properties"),
            "Get",
            &(interface, name),
        ));
        reply
            .and_then(|reply| reply.body().deserialize::<OwnedVariant>())
            .map_err(absent)?
            .try_into()
            .map_err(absent)
    }

    /// Calls a method whose result comes later, as a signal.
    fn request(
        &self,
        method: &str,
        arguments: &(impl zbus::export::serde::Serialize + zbus::DynamicType),
    ) -> Result<Results> {
        let exchange = async {
            let rule = format!(
                "type='signal',sender='{NAME}',interface='org.freedesktop.portal.Request',member='Response'"
            );
            let mut responses = MessageStream::for_match_rule(&*rule, &self.bus, None).await?;
            self.bus
                .call_method(
                    Some(NAME),
                    PATH,
                    Some(if method == "SelectSources" { SCREEN_CAST } else { self.owner }),
                    method,
                    arguments,
                )
                .await?;
            let response = poll_fn(|task| Pin::new(&mut responses).poll_next(task)).await;
            response
                .transpose()?
                .map(|response| response.body().deserialize::<(u32, Results)>())
                .transpose()
        };
        match zbus::block_on(exchange).map_err(absent)? {
            Some((0, results)) => Ok(results),
            Some((CANCELLED, _)) => Err(Error::new(
                "sharing the screen was cancelled",
                "start again, and choose what to share in the dialog",
            )),
            _ => Err(absent(format!("its portal refused {method}"))),
        }
    }

    pub fn start(&mut self, kind: u32, token_file: Option<PathBuf>) -> Result<()> {
        let mut created = self.request(
            "CreateSession",
            &(Options::from([("session_handle_token", "wfd".into())]),),
        )?;
        let session =
            take::<String>(&mut created, "session_handle").and_then(|path| path.try_into().ok());
        self.session = session.ok_or_else(|| absent("its portal made no session"))?;

        if self.owner == REMOTE_DESKTOP {
            self.request("SelectDevices", &(&self.session, Options::new()))?;
        }
        // A desktop asks each time before it gives control away.
        let token_file = token_file.filter(|_| self.owner == SCREEN_CAST);
        let mut options = Options::from([("types", kind.into())]);
        if self.property("AvailableCursorModes").is_ok_and(|modes| modes & POINTER_IN_PICTURE != 0)
        {
            options.insert("cursor_mode", POINTER_IN_PICTURE.into());
        }
        if let Some(path) = token_file
            .as_ref()
            .filter(|_| self.property("version").is_ok_and(|version| version >= 4))
        {
            options.insert("persist_mode", UNTIL_REVOKED.into());
            // The portal refuses the whole request over a token that is no UUID.
            let is_uuid = |token: &String| {
                token.len() == 36 && token.chars().all(|c| c.is_ascii_hexdigit() || c == '-')
            };
            options.extend(
                fs::read_to_string(path)
                    .ok()
                    .filter(is_uuid)
                    .map(|token| ("restore_token", token.into())),
            );
        }
        self.request("SelectSources", &(&self.session, options))?;
        let mut started = self.request("Start", &(&self.session, "", Options::new()))?;
        if let Some(Err(error)) = token_file
            .zip(take::<String>(&mut started, "restore_token"))
            .map(|(path, token)| keep(&path, &token))
        {
            tracing::warn!(
                "the choice of screen cannot be kept, so the dialog will come again: {error}"
            );
        }
        let streams: Vec<(u32, Results)> = take(&mut started, "streams").unwrap_or_default();
        let (node, mut properties) =
            streams.into_iter().next().ok_or_else(|| absent("its portal gave no stream"))?;
        (self.node, self.devices) = (node, take(&mut started, "devices").unwrap_or(0));
        self.size = take(&mut properties, "size").map(|(width, height): (i32, i32)| {
            Size::new(width.max(1) as u32, height.max(1) as u32)
        });
        Ok(())
    }

    pub fn open_remote(&self) -> Result<OwnedFd> {
        let reply = zbus::block_on(self.bus.call_method(
            Some(NAME),
            PATH,
            Some(SCREEN_CAST),
            "OpenPipeWireRemote",
            &(&self.session, Options::new()),
        ));
        let remote = reply.and_then(|reply| reply.body().deserialize::<zbus::OwnedFd>());
        remote.map(Into::into).map_err(|error| {
            Error::new(format!("sharing the screen has been stopped: {error}"), "start this again")
        })
    }
}
