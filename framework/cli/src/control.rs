//! The socket by which `status`, `pause`, `resume` and `stop` reach a running command.

use std::fs::{self, DirBuilder};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};
use wfd_looper::Roster;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::board::board;
use crate::{print, program};

const PATIENCE: Duration = Duration::from_secs(3);

/// A folder that only this user can enter.
fn folder() -> io::Result<PathBuf> {
    let user = nix::unistd::geteuid().as_raw();
    let is_own = |path: &PathBuf| {
        path.is_absolute() && path.metadata().is_ok_and(|found| found.uid() == user)
    };
    let session = std::env::var_os("XDG_RUNTIME_DIR")
        .map(PathBuf::from)
        .into_iter()
        .chain([format!("/run/user/{user}").into()])
        .find(is_own);
    let folder = session.map_or_else(
        || std::env::temp_dir().join(format!("wfd-control-{user}")),
        |session| session.join("wfd-control"),
    );
    DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
    let found = folder.symlink_metadata()?;
    match found.is_dir() && found.uid() == user && found.mode() & 0o077 == 0 {
        true => Ok(folder),
        false => {
            Err(io::Error::other(format!("{} is open to other users; remove it", folder.display())))
        }
    }
}

fn status() -> Value {
    let sessions: Vec<Value> = board().sessions.values().cloned().collect();
    let roster = Roster::dump();
    let roster = roster.entries().iter().map(|entry| {
        json!({"looper": entry.looper, "handler": entry.handler, "depth": entry.depth, "delayed": entry.delayed, "age_ms": entry.age.as_millis() as u64})
    });
    let state = sessions.first().map_or("waiting".into(), |first| first["state"].clone());
    json!({"program": program(), "pid": std::process::id(), "state": state, "sessions": sessions, "roster": roster.collect::<Value>()})
}

fn with_limits(stream: UnixStream) -> io::Result<UnixStream> {
    stream
        .set_read_timeout(Some(PATIENCE))
        .and(stream.set_write_timeout(Some(PATIENCE)))
        .map(|()| stream)
}

/// A listening socket, which is removed when this is dropped.
pub(crate) struct Server(PathBuf);

impl Server {
    /// Every request is answered with the status, and its word is passed to `obey`.
    pub fn start(obey: impl Fn(&str) + Send + 'static) -> io::Result<Self> {
        let path = folder()?.join(format!("{}-{}", program(), std::process::id()));
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path)?;
        let answer = move |stream: io::Result<UnixStream>| {
            let (mut stream, mut word) = (with_limits(stream?)?, String::new());
            BufReader::new((&stream).take(64)).read_line(&mut word)?;
            stream.write_all(format!("{}\n", status()).as_bytes()).map(|()| obey(word.trim()))
        };
        let serve = move || {
            for stream in listener.incoming() {
                // Being out of descriptors must not become a busy loop.
                answer(stream).unwrap_or_else(|_| std::thread::sleep(Duration::from_millis(50)));
            }
        };
        std::thread::Builder::new().name("wfd-status".into()).spawn(serve).map(|_| Self(path))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// `None` if the program has gone.
fn ask(path: &Path, word: &str) -> io::Result<Option<Value>> {
    let mut stream = match UnixStream::connect(path) {
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::ConnectionRefused | io::ErrorKind::NotFound
            ) =>
        {
            let _ = fs::remove_file(path);
            return Ok(None);
        }
        stream => with_limits(stream?)?,
    };
    stream.write_all(format!("{word}\n").as_bytes())?;
    Ok(Some(serde_json::from_reader(BufReader::new(stream.take(1 << 20)))?))
}

/// Sends a word to each of this user's running copies of the program, or to one. Returns their statuses.
pub(crate) fn send(word: &str, pid: Option<u32>) -> Result<Vec<Value>, Failure> {
    let failure =
        |cause: String, remedy| Failure::new(FailureKind::Device, Step::Start, cause, remedy);
    let prefix = format!("{}-", program());
    let is_meant = |name: &str| {
        name.strip_prefix(&prefix).is_some_and(|own| pid.is_none_or(|pid| own == pid.to_string()))
    };
    let ask_all = || -> io::Result<Vec<Value>> {
        let entries = fs::read_dir(folder()?)?
            .flatten()
            .filter(|entry| entry.file_name().to_str().is_some_and(is_meant));
        let answers: Vec<_> = entries.map(|entry| ask(&entry.path(), word)).collect();
        answers.into_iter().filter_map(Result::transpose).collect()
    };
    let mut statuses = ask_all().map_err(|error| {
        failure(format!("cannot reach {}: {error}", program()), "if it hangs, end it with kill")
    })?;
    statuses.sort_by_key(|status| status["pid"].as_u64());
    match word {
        _ if statuses.is_empty() => Err(failure(
            format!(
                "{} is not running{}",
                program(),
                pid.map_or(String::new(), |pid| format!(" as process {pid}"))
            ),
            "start it, or ask as the user that it runs as",
        )),
        "pause" | "resume" if statuses.iter().all(|status| status["state"] == "waiting") => {
            Err(failure(format!("there is no session to {word}"), "connect first"))
        }
        _ => Ok(statuses),
    }
}

pub(crate) fn describe(status: &Value) {
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let items = |key: &str| status[key].as_array().into_iter().flatten();
    print(format!("{} {}: {}", program(), status["pid"], plain(&status["state"])));
    for (key, value) in items("sessions")
        .filter_map(Value::as_object)
        .flatten()
        .filter(|(key, value)| *key != "event" && !value.is_null())
    {
        print(format!("  {key:20} {}", plain(value)));
    }
    for entry in items("roster") {
        let [looper, handler, depth, age] =
            ["looper", "handler", "depth", "age_ms"].map(|key| plain(&entry[key]));
        print(format!("  {looper:20} {handler:20} {depth} waiting, for {age} ms"));
    }
}
