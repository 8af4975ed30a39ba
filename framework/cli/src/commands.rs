//! The subcommands that both commands have.

use std::path::{Path, PathBuf};

use clap_complete::Shell;
use wfd_link::dbus_rule;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::{Check, control, doctor, print, program, say};

/// Which of the running copies is meant.
#[derive(Debug, clap::Args)]
pub struct Running {
    /// Only the copy with this process id [default: all of this user's]
    #[arg(long, value_name = "ID")]
    pid: Option<u32>,
}

/// The subcommands that both commands have.
#[derive(Debug, clap::Subcommand)]
pub enum SharedCommand {
    /// Check this machine, and say how to mend what is wrong
    Doctor {
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// Show the running program's state, peer, figures and loopers
    Status {
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
        /// Which copy.
        #[command(flatten)]
        running: Running,
    },
    /// Pause the running program's session
    Pause(Running),
    /// Resume it
    Resume(Running),
    /// Have the running program tear down and exit
    Stop(Running),
    /// Allow PINs, joining and stored groups beside NetworkManager (needs root)
    SetUpDirect {
        /// Take the set-up back
        #[arg(long)]
        undo: bool,
    },
    /// The privileged part of Wi-Fi Direct
    #[command(hide = true)]
    LinkHelper,
    /// Write the manual pages and the shell completions, for a package
    #[command(hide = true)]
    WriteDocs {
        /// Where.
        folder: PathBuf,
    },
}

fn write_docs(mut command: clap::Command, folder: &Path) -> std::io::Result<()> {
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut command, program(), folder)?;
    }
    Ok(())
}

impl SharedCommand {
    /// Carries it out, for the program with these options and checks.
    pub fn run<Options: clap::CommandFactory>(
        &self,
        checks: impl FnOnce() -> Vec<Check>,
    ) -> Result<(), Failure> {
        match self {
            Self::Doctor { json } => doctor::tell(&checks(), *json),
            Self::Status { json, running } => {
                control::send("status", running.pid).map(|statuses| {
                    statuses.iter().for_each(|status| {
                        if *json { print(status) } else { control::describe(status) }
                    })
                })
            }
            Self::Pause(running) => control::send("pause", running.pid).map(drop),
            Self::Resume(running) => control::send("resume", running.pid).map(drop),
            Self::Stop(running) => control::send("stop", running.pid).map(drop),
            Self::SetUpDirect { undo: false } => {
                dbus_rule::install().map(|()| say(format!("wrote {}", dbus_rule::HOOK)))
            }
            Self::SetUpDirect { undo: true } => {
                dbus_rule::remove().map(|()| say(format!("{} is gone", dbus_rule::HOOK)))
            }
            Self::LinkHelper => {
                let mut outcome = Ok(());
                wfd_link::serve_as_helper(|stop| {
                    outcome = crate::console::on_signals(move |signal| {
                        _ = (signal != signal_hook::consts::SIGCONT).then(&stop)
                    });
                });
                outcome
            }
            Self::WriteDocs { folder } => clap_mangen::generate_to(Options::command(), folder)
                .and_then(|()| write_docs(Options::command(), folder))
                .map_err(|error| {
                    Failure::new(
                        FailureKind::Device,
                        Step::Start,
                        format!("cannot write to {}: {error}", folder.display()),
                        "make that folder",
                    )
                }),
        }
    }
}
