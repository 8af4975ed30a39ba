//! Child processes, in a folder and an environment of their own.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use super::{eventually, until};

/// Where a test's programs run. They see no display, sound server or home but the scene's own.
pub struct Scene {
    pub folder: TempDir,
    pub environment: Vec<(&'static str, String)>,
    /// What every command line begins with.
    pub prefix: String,
}

impl Scene {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path().display().to_string();
        let programs =
            std::env::current_exe().unwrap().ancestors().nth(2).unwrap().display().to_string();
        let environment = vec![
            (
                "PATH",
                format!(
                    "{programs}:{programs}/examples:{}:/usr/sbin",
                    std::env::var("PATH").unwrap()
                ),
            ),
            ("PULSE_SERVER", format!("unix:{home}/pulse.socket")),
            ("XDG_RUNTIME_DIR", home.clone()),
            ("HOME", home),
        ];
        Self { folder, environment, prefix: String::new() }
    }

    /// Moves the scene into a network namespace, which lasts as long as the returned process.
    pub fn isolate(&mut self) -> Process {
        let holder =
            self.start("unshare -rn sh -c 'ip link set lo up && echo ready && exec sleep 600'");
        holder.wait_for("ready");
        self.prefix =
            format!("nsenter --target {} --user --net --preserve-credentials", holder.id());
        holder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A shell command line that becomes the process itself.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("sh");
        command
            .args(["-c", &format!("exec {} {line}", self.prefix)])
            .current_dir(&self.folder)
            .stdin(Stdio::null());
        command.env_clear().envs(self.environment.iter().cloned());
        command
    }

    /// Runs a command to its successful end, and returns its output.
    #[track_caller]
    pub fn output(&self, line: &str) -> Vec<u8> {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        String::from_utf8_lossy(&self.output(line)).trim().to_owned()
    }

    pub fn spawn(&self, mut command: Command) -> Process {
        let log = NamedTempFile::new().unwrap();
        let append = || File::options().append(true).open(&log).unwrap();
        Process { child: command.stdout(append()).stderr(append()).spawn().unwrap(), log }
    }

    pub fn start(&self, line: &str) -> Process {
        self.spawn(self.command(line))
    }

    /// A listening source of the test picture, at a size that costs little.
    pub fn source(&self, options: &str) -> Process {
        self.start(&format!(
            "wfd-source listen 127.0.0.1:0 --stats - --video test --max-mode 640x480p60 {options}"
        ))
    }

    /// A sink with no outputs, unless the options give it some.
    pub fn sink(&self, source: SocketAddr, options: &str) -> Process {
        self.start(&format!(
            "wfd-sink connect {source} --stats - --display none --audio none {options}"
        ))
    }

    /// Records a short session to `name`, and returns the sink's summary.
    #[track_caller]
    pub fn record(&self, name: &str, source_options: &str, sink_options: &str) -> Value {
        let source = self.source(source_options);
        let mut sink = self.sink(source.address(), &format!("--record {name} {sink_options}"));
        sink.wait_for_stats(|stats| stats["frames"].as_u64() > Some(10) || stats["mode"] == "none");
        source.signal(Signal::SIGINT);
        sink.succeed()
    }
}

/// A running program, which is killed if the test ends first.
pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Both of its outputs so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    /// Returns the first line that has this text.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let log = until(|| self.log(), |log| log.contains(text) && log.ends_with('\n'));
        log.lines().find(|line| line.contains(text)).unwrap().to_owned()
    }

    #[track_caller]
    pub fn address(&self) -> SocketAddr {
        self.wait_for("listening on ").rsplit(' ').next().unwrap().parse().unwrap()
    }

    /// Its last line of JSON.
    pub fn stats(&self) -> Value {
        self.log()
            .lines()
            .rev()
            .find_map(|line| serde_json::from_str(line).ok())
            .unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_stats(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(|| {
            Some(self.stats())
                .filter(|stats| stats.is_object() && wanted(stats))
                .ok_or_else(|| self.log())
        })
    }

    /// Waits for a number in its stats to rise by more than `amount`.
    #[track_caller]
    pub fn wait_for_more(&self, key: &str, amount: u64) -> Value {
        let before = self.stats()[key].as_u64().unwrap_or(0);
        self.wait_for_stats(|stats| stats[key].as_u64() > Some(before + amount))
    }

    #[track_caller]
    pub fn exit_status(&mut self) -> Option<i32> {
        eventually(|| self.child.try_wait().unwrap().ok_or_else(|| self.log())).code()
    }

    /// Waits for status 0, and returns the summary.
    #[track_caller]
    pub fn succeed(&mut self) -> Value {
        assert_eq!(self.exit_status(), Some(0), "{}", self.log());
        self.stats()
    }

    /// Waits for status 1, after a last line with these phrases.
    #[track_caller]
    pub fn fail(&mut self, phrases: &[&str]) {
        let (status, log) = (self.exit_status(), self.log());
        let last = log.lines().last().unwrap_or_default();
        assert!(
            status == Some(1) && phrases.iter().all(|phrase| last.contains(phrase)),
            "{status:?}: {log}"
        );
    }

    /// A figure of `/proc/PID/status`, such as `VmRSS` in KiB.
    pub fn figure(&self, name: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status
            .lines()
            .find(|line| line.starts_with(name))
            .unwrap_or_else(|| panic!("it died: {}", self.log()));
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Asked first, so that a server can take its socket away.
        if let Ok(None) = self.child.try_wait() {
            self.signal(Signal::SIGTERM);
            for _ in 0..50 {
                if !matches!(self.child.try_wait(), Ok(None)) {
                    return;
                }
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}
