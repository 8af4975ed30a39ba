//! Running programs, and waiting for what they do.

pub mod desktop;
pub mod judge;
pub mod library;
pub mod model_codec;
pub mod process;
pub mod scripted;

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

pub use process::{Process, Scene};

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(45);

/// Leaves the test, saying why, unless each of these shell commands succeeds.
macro_rules! needs {
    ($($check:expr),+) => {
        if ![$($check),+].into_iter().all(crate::support::is_there) {
            return;
        }
    };
}

pub const FFMPEG: &str = "command -v ffmpeg ffprobe";
pub const XVFB: &str = "command -v Xvfb && command -v xrandr";
pub const PULSE: &str = "command -v pulseaudio && command -v pacat";
pub const NAMESPACES: &str = "unshare -rn ip link set lo up";

pub fn is_there(check: &str) -> bool {
    let status =
        Command::new("sh").args(["-c", check]).stdout(Stdio::null()).stderr(Stdio::null()).status();
    let is_there = status.is_ok_and(|status| status.success());
    if !is_there {
        let why = format!(
            "SKIPPED {}: `{check}` fails here\n",
            std::thread::current().name().unwrap_or("a test")
        );
        assert!(std::env::var_os("CI").is_none(), "{why}");
        // Past the harness, which hides what a passing test prints.
        std::io::stderr().write_all(why.as_bytes()).unwrap();
    }
    is_there
}

/// Tries until there is a value. The last error says what was seen instead.
#[track_caller]
pub fn eventually<T, E: std::fmt::Debug>(mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let limit = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(seen) if Instant::now() > limit => panic!("it never happened; last seen: {seen:?}"),
            Err(_) => std::thread::sleep(Duration::from_millis(25)),
        }
    }
}

/// Waits until what `look` sees is as `wanted`.
#[track_caller]
pub fn until<T: std::fmt::Debug>(mut look: impl FnMut() -> T, wanted: impl Fn(&T) -> bool) -> T {
    eventually(|| {
        let seen = look();
        if wanted(&seen) { Ok(seen) } else { Err(seen) }
    })
}

/// Starts a command at a terminal, and returns a function that types at it.
pub fn at_terminal(scene: &Scene, line: &str) -> (Process, impl Fn(&str) + use<>) {
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut command = scene.command(&format!("setsid --ctty {line}"));
    command.stdin(terminal.slave);
    let (process, keyboard) = (scene.spawn(command), std::fs::File::from(terminal.master));
    (process, move |key: &str| (&keyboard).write_all(key.as_bytes()).unwrap())
}
