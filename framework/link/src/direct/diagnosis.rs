//! Each thing that Wi-Fi Direct needs, looked at by itself.

use std::path::Path;
use std::process::Command;

use super::network_manager::NetworkManager;
use super::radio::{self, Access, Plan};
use super::{dbus_rule, supplicant};
use crate::Options;

/// What was looked at, what was found or is wrong, and the command that mends it.
pub type Finding = (&'static str, Result<String, String>, String);

fn installed(name: &str) -> Option<std::path::PathBuf> {
    ["/usr/sbin", "/sbin", "/usr/bin", "/usr/local/bin"]
        .into_iter()
        .map(|folder| Path::new(folder).join(name))
        .find(|path| path.exists())
}

/// `None` without `iw`. wpa_supplicant's answer then has to do.
fn p2p_modes(station: &str) -> Option<Result<String, String>> {
    let phy =
        std::fs::read_to_string(Path::new(radio::INTERFACES).join(station).join("phy80211/name"))
            .ok()?;
    let output = Command::new(installed("iw")?)
        .args(["phy", phy.trim(), "info"])
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    let has = |mode| String::from_utf8_lossy(&output.stdout).contains(mode);
    Some(match (has("* P2P-client"), has("* P2P-GO")) {
        (true, true) => Ok("client and group owner".into()),
        (true, false) => Ok("client only, so the peer has to own the group".into()),
        _ => Err(format!(
            "the driver of {station} has none; use another radio, or the local network"
        )),
    })
}

/// Looks at the radio and the daemons, and changes nothing. `program` is for the commands.
pub fn diagnose(options: &Options, program: &str) -> Vec<Finding> {
    let (without, cause) =
        (format!("{program} --link lan"), |failure: crate::Failure| failure.cause().to_owned());
    let (directory, radios) = match radio::find(options) {
        Ok(found) => found,
        Err(failure) => return vec![("radio", Err(cause(failure)), without)],
    };
    let manager = NetworkManager::find(|station| radios.iter().any(|name| name == station));
    let station = manager.as_ref().map_or(&radios[0], |manager| &manager.station).clone();
    let mut findings = vec![("radio", Ok(station.clone()), String::new())];
    findings.extend(p2p_modes(&station).map(|modes| ("P2P modes", modes, without.clone())));
    findings.push((
        "rfkill",
        radio::check_rfkill(&station).map(|()| "not blocked".into()).map_err(cause),
        "rfkill unblock wifi".into(),
    ));

    let managed = match &manager {
        None => Ok("it does not manage this radio".into()),
        Some(manager) if !manager.is_ready() => Err("it has Wi-Fi Direct switched off".into()),
        Some(_) if dbus_rule::is_installed() => {
            Ok("it manages this radio, and set-up-direct has been run".into())
        }
        Some(_) => Ok("it manages this radio: push button only, until set-up-direct is run".into()),
    };
    findings.push(("NetworkManager", managed, "nmcli radio wifi on".into()));

    let start = match manager {
        // Debian's unit has the control directory. A second daemon would fight the first for the radio.
        Some(_) => "sudo systemctl edit --full wpa_supplicant # add -O /run/wpa_supplicant".into(),
        None => format!("sudo wpa_supplicant -B -i {station} -C {}", directory.display()),
    };
    findings.push(
        match supplicant::connect(&directory.join(&station)).map_err(|error| error.kind()) {
            Ok(_) => (
                "wpa_supplicant",
                Plan { station, directory, manager: None, is_shielded: false }
                    .open_supplicant()
                    .map(|_| "it has P2P and Wi-Fi Display".into())
                    .map_err(cause),
                without,
            ),
            Err(std::io::ErrorKind::PermissionDenied) => {
                ("wpa_supplicant", Ok("its socket is closed to this user".into()), String::new())
            }
            Err(_) if manager.is_some() && !options.is_sink => {
                ("wpa_supplicant", Ok("it is used through NetworkManager".into()), String::new())
            }
            Err(_) => (
                "wpa_supplicant",
                Err(format!("it has no socket for {station} in {}", directory.display())),
                start,
            ),
        },
    );

    let can_ask = installed("sudo").or_else(|| installed("pkexec")).is_some();
    findings.push(match Access::to(options) {
        Ok(Access::Granted) => ("permissions", Ok("this user has enough".into()), String::new()),
        Ok(_) if can_ask => (
            "permissions",
            Ok("a small helper is started as root, through sudo or pkexec".into()),
            String::new(),
        ),
        Ok(_) => (
            "permissions",
            Err("a small helper needs root, and there is neither sudo nor pkexec".into()),
            "su -c 'apt install pkexec'".into(),
        ),
        Err(failure) if failure.remedy().contains("set-up-direct") => {
            ("permissions", Err(cause(failure)), format!("sudo {program} set-up-direct"))
        }
        Err(failure) if failure.kind() == crate::FailureKind::Settings => {
            ("options", Err(cause(failure)), format!("{program} --permanent-group=false"))
        }
        // A line above has the cause.
        Err(_) => return findings,
    });
    findings
}
