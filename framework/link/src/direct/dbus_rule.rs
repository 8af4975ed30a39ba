//! Keeping NetworkManager from removing a Wi-Fi Direct group that it did not start.
//!
//! NetworkManager asks wpa_supplicant to drop such a group as soon as it starts. A D-Bus rule can
//! deny that call, but NetworkManager needs the same call whenever Wi-Fi is switched off or the
//! machine sleeps. So the set-up installs only a hook, and the rule is put in it for the seconds in
//! which a group forms. The rule lives under `/run`, so not even a crash outlasts a reboot.

use std::path::{Path, PathBuf};
use std::{fs, io};

use wfd_protocol::{Failure, FailureKind, Step};

use super::journal::SYSTEM_DIRECTORY;
use super::network_manager::Bus;

/// The file that [`install`] writes.
pub const HOOK: &str = "/etc/dbus-1/system.d/wfd-direct.conf";

const RULE: &str = r#"<busconfig>
  <policy context="mandatory">
    <deny send_destination="fi.w1.wpa_supplicant1" send_interface="fi.w1.wpa_supplicant1"
          send_member="RemoveInterface"/>
  </policy>
</busconfig>
"#;

fn rule_path() -> PathBuf {
    Path::new(SYSTEM_DIRECTORY).join("dbus-rule.conf")
}

/// Whether the hook is there.
pub fn is_installed() -> bool {
    Path::new(HOOK).exists()
}

/// Writes or removes a file whole, since the bus may read it at any moment, and has it reread.
fn change(path: &Path, text: Option<&str>) -> Result<(), Failure> {
    let write = |text| -> io::Result<()> {
        let unfinished = path.with_extension("new");
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        fs::write(&unfinished, text)?;
        fs::set_permissions(&unfinished, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
        fs::rename(unfinished, path)
    };
    let outcome = match text {
        None if !path.exists() => return Ok(()),
        None => fs::remove_file(path),
        Some(text) => write(text),
    };
    outcome.map_err(|error| {
        Failure::new(
            FailureKind::Device,
            Step::Start,
            format!("cannot change {}: {error}", path.display()),
            "run this with sudo",
        )
    })?;
    // A bus that is not running reads the file when it starts.
    Bus::connect().iter().for_each(Bus::reload);
    Ok(())
}

/// Installs the hook, which by itself changes nothing. It needs root.
pub fn install() -> Result<(), Failure> {
    let hook = format!(
        "<!-- Lets wfd-source and wfd-sink keep a Wi-Fi Direct group beside NetworkManager. -->\n\
         <busconfig>\n  <include ignore_missing=\"yes\">{}</include>\n</busconfig>\n",
        rule_path().display()
    );
    change(Path::new(HOOK), Some(&hook))
}

/// Takes away what [`install`] did.
pub fn remove() -> Result<(), Failure> {
    change(Path::new(HOOK), None).and(lift())
}

pub(super) fn lift() -> Result<(), Failure> {
    change(&rule_path(), None)
}

/// The rule, for as long as this lives.
pub(super) struct Shield(());

impl Shield {
    pub fn raise() -> Result<Self, Failure> {
        change(&rule_path(), Some(RULE)).map(Self)
    }
}

impl Drop for Shield {
    fn drop(&mut self) {
        if let Err(failure) = lift() {
            tracing::warn!("{failure}");
        }
    }
}
