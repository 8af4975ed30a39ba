//! A second desktop on sway, whose portal has no virtual monitor.

use std::path::PathBuf;
use std::process::Command;

use crate::{Error, Result};

fn ask(arguments: &[&str]) -> Option<Vec<u8>> {
    Command::new("swaymsg")
        .args(arguments)
        .output()
        .ok()
        .filter(|output| output.status.success())
        .map(|output| output.stdout)
}

fn outputs() -> Option<Vec<String>> {
    let outputs: Vec<serde_json::Value> =
        serde_json::from_slice(&ask(&["--raw", "-t", "get_outputs"])?).ok()?;
    outputs.iter().map(|output| output["name"].as_str().map(str::to_owned)).collect()
}

/// A headless output, for as long as this lives.
pub(super) struct Output(String);

impl Output {
    pub fn add() -> Result<Self> {
        let lacking = || {
            let cause = "this desktop cannot make a second monitor: its portal has no virtual monitor, and it is not sway";
            Error::new(cause, "leave out --extend, or use GNOME, KDE Plasma or sway")
        };
        let before = outputs().ok_or_else(lacking)?;
        // sway 1.7 cannot remove an output, so the one from last time is used again.
        let note = std::env::var_os("SWAYSOCK")
            .map(|socket| PathBuf::from(socket).with_extension("wfd-output"));
        let left = note
            .as_ref()
            .and_then(|note| std::fs::read_to_string(note).ok())
            .filter(|name| before.contains(name));
        let name = left.or_else(|| {
            ask(&["create_output"])
                .and_then(|_| outputs()?.into_iter().find(|name| !before.contains(name)))
        });
        let output =
            Self(name.ok_or_else(|| Error::new("sway made no headless output", "update sway"))?);
        note.iter().for_each(|note| drop(std::fs::write(note, &output.0)));
        ask(&["output", &output.0, "enable", "mode", "1920x1080"]);
        tracing::warn!(
            "the second desktop is the output {}: choose that if the portal asks",
            output.0
        );
        Ok(output)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        let _ =
            ask(&["output", &self.0, "unplug"]).or_else(|| ask(&["output", &self.0, "disable"]));
    }
}
