//! Progress on standard error, and results on standard output and in the stats file.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;
use wfd_protocol::session::{Ending, Peer, Report};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::board::board;

/// Writes a line of progress. Nobody listening is no reason to stop.
pub fn say(line: impl Display) {
    clear_status();
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Whether the terminal's last line is the status, which has no line break.
static SHOWS_STATUS: AtomicBool = AtomicBool::new(false);

fn clear_status() {
    if SHOWS_STATUS.swap(false, Ordering::Relaxed) {
        let _ = io::stderr().write_all(b"\r\x1b[K");
    }
}

/// One second's figures in words, within 80 columns.
fn status(line: &serde_json::Value) -> String {
    let figure = |keys: &[&str], unit: &str, scale: f64, digits: usize| {
        keys.iter()
            .find_map(|key| line[key].as_f64())
            .map(|value| format!("{:.digits$}{unit}", value / scale))
    };
    let parts = [
        figure(&["frames_per_second"], " fps", 1.0, 0),
        figure(&["bits_per_second"], " Mbit/s", 1e6, 1),
        figure(&["round_trip_ms"], " ms rtt", 1.0, 0),
        figure(&["packets_lost"], " lost", 1.0, 0),
        figure(&["packets_recovered", "packets_resent"], " repairs", 1.0, 0),
        figure(&["stalls"], " stalls", 1.0, 0),
        figure(&["audio_offset_ms"], " ms sound", 1.0, 0),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ").chars().take(79).collect()
}

/// Writes a line of results.
pub fn print(line: impl Display) {
    clear_status();
    let _ = io::stdout().write_all(format!("{line}\n").as_bytes());
}

#[derive(Serialize)]
struct Line<'a, Counts> {
    event: &'static str,
    seconds: f64,
    peer: String,
    peer_name: Option<&'a str>,
    state: String,
    mode: String,
    video_codec: String,
    audio_codec: String,
    transport: String,
    #[serde(flatten)]
    counts: &'a Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    ended: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

fn or_none(value: Option<impl Display>) -> String {
    value.map_or("none".into(), |value| value.to_string())
}

fn json<Counts: Serialize>(report: &Report<Counts>, ending: Option<&Ending>) -> serde_json::Value {
    let line = Line {
        event: if ending.is_some() { "summary" } else { "stats" },
        seconds: report.elapsed.as_millis() as f64 / 1e3,
        peer: report.peer.address.ip().to_string(),
        peer_name: report.peer.name.as_deref(),
        state: or_none(report.state),
        mode: or_none(report.formats.video.map(|video| video.mode)),
        video_codec: or_none(report.formats.video.map(|video| video.codec())),
        audio_codec: or_none(report.formats.audio.map(|audio| audio.codec)),
        transport: report.transport.to_string(),
        counts: &report.counts,
        ended: ending.map(|ending| match ending {
            Ending::Local => "local",
            Ending::ByPeer => "peer",
            _ => "failed",
        }),
        error: match ending {
            Some(Ending::Failed(failure)) => Some(failure.to_string()),
            _ => None,
        },
    };
    serde_json::to_value(line).expect("the counts are a struct of numbers")
}

/// Puts a session's figures where `status` and `--report` find them.
fn post(peer: &Peer, line: &serde_json::Value, is_over: bool) {
    let mut board = board();
    peer.name.iter().for_each(|name| board.note_name(name));
    let mut figures = board
        .sessions
        .remove(&peer.address)
        .and_then(|before| before.as_object().cloned())
        .unwrap_or_default();
    figures.extend(line.as_object().cloned().unwrap_or_default());
    board.last_figures = figures.clone().into();
    board.sessions.extend((!is_over).then(|| (peer.address, figures.into())));
}

enum Stats {
    Nowhere,
    StandardOutput,
    File(File),
}

/// Tells of a command's sessions.
pub struct Output {
    stats: Stats,
    /// Each session's seconds, frames and bytes a second ago.
    before: Vec<(std::net::SocketAddr, [f64; 3])>,
}

impl Output {
    /// `stats` is the value of `--stats`.
    pub fn open(stats: Option<&Path>) -> Result<Self, Failure> {
        let stats = match stats {
            None => Stats::Nowhere,
            Some(path) if path == Path::new("-") => Stats::StandardOutput,
            Some(path) => Stats::File(
                File::options().append(true).create(true).open(path).map_err(|error| {
                    let cause = format!("cannot write to {}: {error}", path.display());
                    Failure::new(
                        FailureKind::Device,
                        Step::Start,
                        cause,
                        "give --stats a file in a folder that can be written to",
                    )
                })?,
            ),
        };
        Ok(Self { stats, before: Vec::new() })
    }

    fn write_stats(&mut self, line: &serde_json::Value) {
        match &mut self.stats {
            Stats::Nowhere => {}
            Stats::StandardOutput => print(line),
            Stats::File(file) => {
                if let Err(error) = file.write_all(format!("{line}\n").as_bytes()) {
                    say(format!("no more stats are written: {error}; free some space"));
                    self.stats = Stats::Nowhere;
                }
            }
        }
    }

    /// Play has begun, or something about it has changed.
    pub fn state<Counts: Serialize>(&self, report: &Report<Counts>) {
        post(&report.peer, &json(report, None), false);
        say(format!(
            "{}: {}: {}, over {}",
            report.peer,
            or_none(report.state),
            report.formats,
            report.transport
        ));
    }

    /// The figures of one second.
    pub fn stats<Counts: Serialize>(&mut self, report: &Report<Counts>) {
        let mut line = json(report, None);
        let now = ["seconds", "frames", "bytes"].map(|key| line[key].as_f64().unwrap_or(0.0));
        let at = self.before.iter().position(|(peer, _)| *peer == report.peer.address);
        let before = at.map_or([0.0; 3], |at| self.before.remove(at).1);
        self.before.push((report.peer.address, now));
        let rate = |index: usize| (now[index] - before[index]) / (now[0] - before[0]);
        line["frames_per_second"] = ((rate(1) * 10.0).round() / 10.0).into();
        line["bits_per_second"] = ((rate(2) * 8.0) as u64).into();
        let (times, frames) = (crate::logging::take_stage_times(), (now[1] - before[1]).max(1.0));
        let per_frame = |(stage, counted): &(&str, Option<&str>)| {
            let count = counted
                .and_then(|span| times.get(span))
                .map_or(frames, |(_, count)| f64::from(*count));
            let micros = times.get(stage).map_or(0.0, |(time, _)| time.as_micros() as f64);
            (stage.to_string(), (micros / count).round() / 1e3)
        };
        line["stage_ms"] = crate::PROGRAM
            .get()
            .into_iter()
            .flat_map(|program| program.stages)
            .map(per_frame)
            .collect();
        post(&report.peer, &line, false);
        self.write_stats(&line);
        if io::stderr().is_terminal() && crate::terminal::is_foreground() {
            SHOWS_STATUS.store(true, Ordering::Relaxed);
            let _ = io::stderr().write_all(format!("\r\x1b[K{}\r", status(&line)).as_bytes());
        }
    }

    /// The end of a session. `figures` is its counts in words.
    pub fn summary<Counts: Serialize>(
        &mut self,
        report: &Report<Counts>,
        ending: &Ending,
        figures: impl Display,
    ) {
        self.before.retain(|(peer, _)| *peer != report.peer.address);
        let line = json(report, Some(ending));
        post(&report.peer, &line, true);
        self.write_stats(&line);
        if !matches!(self.stats, Stats::StandardOutput) {
            let how = match ending {
                Ending::Local => "ended here",
                Ending::ByPeer => "ended by the peer",
                _ => "failed",
            };
            let (peer, seconds) = (&report.peer, report.elapsed.as_secs_f64());
            print(format!(
                "summary: {peer}, {how} after {seconds:.1} s: {}, over {}: {figures}",
                report.formats, report.transport
            ));
        }
    }

    /// A failure that the command outlives.
    pub fn failure(&self, peer: Option<&Peer>, failure: &Failure) {
        board().last_failure = Some(failure.to_string());
        match peer {
            Some(peer) => say(format!("{peer}: {failure}")),
            None => say(failure),
        }
    }
}
