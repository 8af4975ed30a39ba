//! What has been changed in wpa_supplicant, and how to put it back.
//!
//! The commands are written down before each change is made, so that the next start can carry them
//! out after a crash. The file is in memory-backed storage, and so goes with the daemon at a reboot.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::PathBuf;

use wfd_protocol::{Failure, FailureKind, Step};

use super::supplicant::Supplicant;

pub(super) const SYSTEM_DIRECTORY: &str = "/run/wfd";

pub(super) struct Journal {
    /// Locked, which also keeps a second program of ours off the radio.
    file: File,
    undo: Vec<String>,
}

fn open(station: &str) -> io::Result<File> {
    let own =
        std::env::var_os("XDG_RUNTIME_DIR").map(|directory| PathBuf::from(directory).join("wfd"));
    let directory =
        own.filter(|_| !nix::unistd::geteuid().is_root()).unwrap_or(SYSTEM_DIRECTORY.into());
    fs::DirBuilder::new().recursive(true).mode(0o755).create(&directory)?;
    File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(directory.join(format!("{station}.undo")))
}

fn unwritable(error: io::Error) -> Failure {
    let cause = format!("cannot note what is changed on the radio: {error}");
    Failure::new(
        FailureKind::Device,
        Step::Start,
        cause,
        "check that XDG_RUNTIME_DIR, or /run for root, can be written to",
    )
}

impl Journal {
    /// Takes the radio, and cleans up after whoever had it last.
    pub fn open(supplicant: &Supplicant) -> Result<Self, Failure> {
        let (mut file, mut left) = (open(&supplicant.station).map_err(unwritable)?, String::new());
        file.try_lock().map_err(|_| {
            let cause = format!("another wfd-source or wfd-sink is using {}", supplicant.station);
            Failure::new(
                FailureKind::Device,
                Step::Start,
                cause,
                "stop it, or name another radio with --interface",
            )
        })?;
        let _ = file.read_to_string(&mut left);
        let mut journal = Self { file, undo: left.lines().map(str::to_owned).collect() };
        journal.put_back(supplicant);
        Ok(journal)
    }

    fn save(&self) -> io::Result<()> {
        let text: String = self.undo.iter().map(|command| format!("{command}\n")).collect();
        self.file.write_all_at(text.as_bytes(), 0)?;
        self.file.set_len(text.len() as u64)
    }

    pub fn note(&mut self, undo: String) -> Result<(), Failure> {
        if !self.undo.contains(&undo) {
            self.undo.push(undo);
        }
        self.save().map_err(unwritable)
    }

    /// Has `undo` carried out after all that is noted so far.
    pub fn note_for_last(&mut self, undo: &str) {
        self.forget(undo);
        self.undo.insert(0, undo.to_owned());
        let _ = self.save();
    }

    pub fn forget(&mut self, undo: &str) {
        self.undo.retain(|own| own != undo);
        let _ = self.save();
    }

    /// Changes a setting. `unset` is what stands for it when it has no value that can be read.
    pub fn set(
        &mut self,
        supplicant: &Supplicant,
        name: &str,
        value: &str,
        unset: &str,
    ) -> Result<(), Failure> {
        let prefix = format!("SET {name} ");
        if !self.undo.iter().any(|undo| undo.starts_with(&prefix)) {
            let before = supplicant.ask(&format!("GET {name}"))?;
            self.note(prefix.clone() + before.as_deref().unwrap_or(unset))?;
        }
        supplicant.demand(&(prefix + value), Step::Start).map(drop)
    }

    pub fn put_back(&mut self, supplicant: &Supplicant) {
        // If the daemon does not answer, the rest is left for the next start.
        while self.undo.last().is_some_and(|undo| supplicant.ask(undo).is_ok()) {
            self.undo.pop();
        }
        let _ = self.save();
    }
}
