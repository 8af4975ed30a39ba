//! `doctor`: what this machine has and lacks. It changes nothing.

use std::fmt;
use std::process::{Command, Stdio};

use serde::Serialize;
use wfd_protocol::text::printable;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::board::board;
use crate::{print, program};

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// Something that can be done without.
    Absent,
    Failed,
}

/// One line of `doctor`.
#[derive(Debug, Serialize)]
pub struct Check {
    check: String,
    status: Status,
    detail: String,
    command: Option<String>,
}

impl Check {
    /// What was found, or what is wrong and the command that mends it.
    pub fn of(name: &str, outcome: Result<String, impl fmt::Display>, command: &str) -> Self {
        let (status, detail, command) = match outcome {
            Ok(detail) => (Status::Ok, detail, None),
            Err(cause) => (Status::Failed, cause.to_string(), Some(command.to_owned())),
        };
        Self { check: name.to_owned(), status, detail: printable(&detail), command }
    }

    /// A codec device's trial. Unless the options have `named` it, it can be done without.
    pub fn of_hardware(name: &str, outcome: Result<String, String>, is_named: bool) -> Self {
        let cause = outcome.as_ref().err().map_or(String::new(), |cause| cause.to_lowercase());
        let (kind, job) = name.split_once(' ').unwrap_or_default();
        let command = match kind {
            _ if cause.contains("permission") => {
                format!("sudo adduser $USER {}", if kind == "vaapi" { "render" } else { "video" })
            }
            "vaapi" if cause.contains("renderd") => "sudo apt install va-driver-all".into(),
            _ => format!("{} --{job} software", program()),
        };
        let check = Self::of(name, outcome, &command);
        if is_named { check } else { check.optional() }
    }

    pub(crate) fn is_personal(&self) -> bool {
        self.check == "settings"
    }

    /// The same, where the lack is no failure.
    pub fn optional(self) -> Self {
        Self { status: if self.status == Status::Ok { Status::Ok } else { Status::Absent }, ..self }
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = match self.status {
            Status::Ok => "ok",
            Status::Absent => "absent",
            Status::Failed => "FAILED",
        };
        write!(f, "{status:7}{:18}{}", self.check, self.detail)?;
        self.command.iter().try_for_each(|command| write!(f, "\n{:25}run: {command}", ""))
    }
}

/// A command's output, if it succeeds.
fn output_of(line: &str) -> Option<String> {
    let script = format!("PATH=$PATH:/usr/sbin:/sbin; timeout 5 {line}");
    let output = Command::new("sh").args(["-c", &script]).stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Whether a firewall closes the ports that a peer sends to.
pub(crate) fn firewall(is_sink: bool) -> Check {
    let (port, tcp, udp): (_, _, &[&str]) = match is_sink {
        true => ("7250", &["7250", "19000"][..], &["67-68", "5353", "19000-19001"]),
        false => ("7236", &["7236", "7239"][..], &["67-68", "5353"]),
    };
    let ports = || {
        tcp.iter()
            .map(|port| format!("{port}/tcp"))
            .chain(udp.iter().map(|port| format!("{port}/udp")))
    };
    let (name, rules, command) = if output_of("grep -qx ENABLED=yes /etc/ufw/ufw.conf").is_some() {
        let commands: Vec<_> =
            ports().map(|port| format!("sudo ufw allow {}", port.replace('-', ":"))).collect();
        ("ufw", output_of("cat /etc/ufw/user.rules"), commands.join(" && "))
    } else if output_of("firewall-cmd --state").is_some() {
        let ports: String = ports().map(|port| format!(" --add-port={port}")).collect();
        (
            "firewalld",
            output_of("firewall-cmd --list-all"),
            format!("sudo firewall-cmd --permanent{ports} && sudo firewall-cmd --reload"),
        )
    } else {
        let Some(rules) = output_of("nft list ruleset") else {
            return Check::of(
                "firewall",
                Ok::<_, &str>("neither ufw nor firewalld is on; nftables cannot be read".into()),
                "",
            );
        };
        let Some(chain) = dropping_chain(&rules, port) else {
            return Check::of("firewall", Ok::<_, &str>("none drops by default".into()), "");
        };
        let rule = |protocol, ports: &[&str]| {
            format!("insert rule {chain} {protocol} dport {{ {} }} accept", ports.join(", "))
        };
        let command = format!("sudo nft '{}; {}'", rule("tcp", tcp), rule("udp", udp));
        ("nftables", Some(rules), command)
    };
    let note = if is_sink { "; use --rtp-port 19000" } else { "" };
    let Some(rules) = rules else {
        return Check::of(
            "firewall",
            Err(format!("{name} is on, and only root can read its rules{note}")),
            &command,
        )
        .optional();
    };
    // The first rule that names a port decides.
    let is_open = |port: &str| {
        rules
            .lines()
            .find(|line| line.contains(port) || line.contains(program()))
            .is_some_and(|line| !closes(line))
    };
    let outcome =
        match [port].into_iter().chain(is_sink.then_some("19000")).find(|port| !is_open(port)) {
            None => Ok(format!("{name} has a rule for each port that a session needs{note}")),
            Some(port) => Err(format!("{name} does not open port {port}{note}")),
        };
    Check::of("firewall", outcome, &command)
}

fn closes(rule: &str) -> bool {
    rule.split([' ', '\t', ';']).any(|word| {
        ["drop", "reject", "deny"].iter().any(|verdict| word.eq_ignore_ascii_case(verdict))
    })
}

/// The family, table and name of the first input chain that drops everything else, or this port.
fn dropping_chain(rules: &str, port: &str) -> Option<String> {
    let (mut table, mut chain, mut is_input) = ("", "", false);
    for line in rules.lines().map(str::trim) {
        let named = |keyword| line.strip_prefix(keyword)?.strip_suffix(" {");
        (table, chain) = (named("table ").unwrap_or(table), named("chain ").unwrap_or(chain));
        is_input = line.contains("hook input") || is_input && line != "}";
        let is_general =
            ["type ", "drop", "reject", "counter "].iter().any(|start| line.starts_with(start));
        if is_input && closes(line) && (is_general || line.contains(port)) {
            return Some(format!("{table} {chain}"));
        }
    }
    None
}

pub(crate) fn settings() -> Check {
    let hide = |(key, value): (&String, &String)| {
        format!(
            "{key} = {}",
            if key == "pin" && value.parse::<u64>().is_ok() { "..." } else { value }
        )
    };
    let set: Vec<String> = board().settings.iter().map(hide).collect();
    Check::of(
        "settings",
        Ok::<_, &str>(if set.is_empty() { "no file sets any".into() } else { set.join(", ") }),
        "",
    )
}

pub(crate) fn tell(checks: &[Check], as_json: bool) -> Result<(), Failure> {
    for check in checks {
        if as_json { print(serde_json::json!(check)) } else { print(check) }
    }
    let failed: Vec<_> = checks
        .iter()
        .filter(|check| check.status == Status::Failed)
        .map(|check| &*check.check)
        .collect();
    let cause = format!("these checks failed: {}", failed.join(", "));
    failed.is_empty().then_some(()).ok_or_else(|| {
        Failure::new(FailureKind::Device, Step::Start, cause, "run the command under each")
    })
}
