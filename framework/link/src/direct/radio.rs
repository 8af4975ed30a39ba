//! Choosing a radio and the way to drive it, or saying why there is none.

use std::fs;
use std::path::{Path, PathBuf};

use wfd_protocol::{Failure, FailureKind, Step};

use super::network_manager::NetworkManager;
use super::supplicant::{self, Supplicant};
use super::{dbus_rule, replies};
use crate::Options;

const CONTROL_DIRECTORY: &str = "/run/wpa_supplicant";
pub(super) const INTERFACES: &str = "/sys/class/net";

/// What Wi-Fi Direct takes on this machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// This process can do it as it is.
    Granted,
    /// It takes root: see [`Link::direct_through`](crate::Link::direct_through).
    NeedsRoot,
}

impl Access {
    /// Looks at the radios and the daemons, and changes nothing.
    pub fn to(options: &Options) -> Result<Self, Failure> {
        let plan = Plan::choose(options)?;
        let is_open = || supplicant::connect(&plan.directory.join(&plan.station)).is_ok();
        let is_enough = match (&plan.manager, plan.is_shielded) {
            (Some(_), _) => !options.is_sink || is_open(),
            (None, true) => false,
            (None, false) => has_network_capabilities() && is_open(),
        };
        Ok(if is_enough || nix::unistd::geteuid().is_root() {
            Self::Granted
        } else {
            Self::NeedsRoot
        })
    }
}

/// `CAP_NET_BIND_SERVICE`, `CAP_NET_ADMIN` and `CAP_NET_RAW`, as a service may have been given.
fn has_network_capabilities() -> bool {
    const NEEDED: u64 = 1 << 10 | 1 << 12 | 1 << 13;
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    effective.is_some_and(|bits| bits & NEEDED == NEEDED)
}

fn unusable(cause: impl std::fmt::Display, remedy: impl std::fmt::Display) -> Failure {
    Failure::new(FailureKind::Device, Step::Start, cause, remedy)
}

fn names_in(directory: &Path) -> Vec<String> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.retain(|name| !name.starts_with("p2p-"));
    names.sort();
    names
}

pub(super) fn check_rfkill(station: &str) -> Result<(), Failure> {
    let radio = Path::new(INTERFACES).join(station).join("phy80211");
    let is_blocked = |kind: &str| {
        let mut switches = names_in(&radio).into_iter().filter(|name| name.starts_with("rfkill"));
        switches.any(|switch| {
            fs::read_to_string(radio.join(switch).join(kind)).is_ok_and(|state| state.trim() == "1")
        })
    };
    match (is_blocked("hard"), is_blocked("soft")) {
        (true, _) => Err(unusable(
            format!("{station} is blocked by a switch (rfkill)"),
            "turn on the Wi-Fi switch or key",
        )),
        (_, true) => Err(unusable(
            format!("{station} is switched off (rfkill)"),
            "leave aeroplane mode, or run: rfkill unblock wifi",
        )),
        _ => Ok(()),
    }
}

pub(super) fn needs_set_up(what: &str, step: Step) -> Failure {
    let cause = format!(
        "{what} takes a group that NetworkManager has not started, and it removes such a group"
    );
    Failure::new(
        FailureKind::Device,
        step,
        cause,
        "run once: sudo wfd-sink set-up-direct (or wfd-source; --undo takes it back)",
    )
}

/// The control directory, and the radios, the best first. There is at least one.
pub(super) fn find(options: &Options) -> Result<(PathBuf, Vec<String>), Failure> {
    let directory = options.control_directory.clone().unwrap_or(CONTROL_DIRECTORY.into());
    let mut radios = names_in(Path::new(INTERFACES));
    radios.retain(|name| Path::new(INTERFACES).join(name).join("phy80211").exists());
    let served = names_in(&directory);
    if options.control_directory.is_some() && !served.is_empty() {
        radios.clone_from(&served);
    }
    radios.retain(|name| options.interface.as_ref().is_none_or(|wanted| wanted == name));
    let has_p2p_device = |name: &String| directory.join(format!("p2p-dev-{name}")).exists();
    radios.sort_by_key(|name| {
        (check_rfkill(name).is_err(), !has_p2p_device(name), !served.contains(name))
    });
    radios.first().ok_or_else(|| match &options.interface {
        Some(name) => {
            unusable(format!("there is no Wi-Fi radio called {name}"), "see `iw dev` for the names")
        }
        None => {
            unusable("this machine has no Wi-Fi radio", "plug one in, or use the local network")
        }
    })?;
    Ok((directory, radios))
}

pub(super) struct Plan {
    pub station: String,
    pub directory: PathBuf,
    /// Present if it is to form the groups.
    pub manager: Option<NetworkManager>,
    /// Whether our own groups have to be kept from NetworkManager.
    pub is_shielded: bool,
}

impl Plan {
    pub fn choose(options: &Options) -> Result<Self, Failure> {
        if options.uses_pin && options.keeps_group {
            let cause = "a permanent group keeps its key, so a source that has paired once would need no PIN again";
            return Err(Failure::new(
                FailureKind::Settings,
                Step::Start,
                cause,
                "leave out --pin or --permanent-group",
            ));
        }
        let (directory, radios) = find(options)?;
        let first = &radios[0];
        check_rfkill(first)?;

        let manager = NetworkManager::find(|station| {
            radios.iter().any(|name| name == station) && check_rfkill(station).is_ok()
        });
        let station = manager.as_ref().map_or(first, |manager| &manager.station).clone();
        let needs = [
            (options.uses_pin, "a PIN"),
            (options.keeps_group, "a permanent group"),
            (options.intent.is_some(), "choosing the owner"),
        ];
        let is_shielded = manager.is_some() && dbus_rule::is_installed();
        let manager = manager.filter(|_| !is_shielded);
        match (&manager, needs.iter().find(|(is_needed, _)| *is_needed)) {
            (Some(_), Some((_, what))) => Err(needs_set_up(what, Step::Start)),
            (Some(manager), _) if !manager.is_ready() => Err(unusable(
                format!("NetworkManager has Wi-Fi Direct on {station} switched off"),
                "run: nmcli radio wifi on",
            )),
            _ => Ok(Self { station, directory, manager, is_shielded }),
        }
    }

    pub fn open_supplicant(&self) -> Result<Supplicant, Failure> {
        let supplicant = Supplicant::open(&self.directory, &self.station)?;
        let status = supplicant.demand("STATUS", Step::Start)?;
        if replies::line(&status, "p2p_device_address").is_none()
            || supplicant.ask("GET p2p_disabled")?.as_deref() == Some("1")
        {
            let remedy = "use a radio whose `iw list` shows P2P-client and P2P-GO, with p2p_disabled unset, or use the local network";
            return Err(unusable(format!("{} has no Wi-Fi Direct (P2P)", self.station), remedy));
        }
        if supplicant.ask("WFD_SUBELEM_GET 0")?.is_none() {
            return Err(unusable(
                "this wpa_supplicant was built without Wi-Fi Display",
                "install one with CONFIG_WIFI_DISPLAY",
            ));
        }
        Ok(supplicant)
    }
}
