//! `--report`: what a bug report needs, and nothing that identifies anyone.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::Ipv6Addr;
use std::path::Path;

use regex_lite::{Captures, Regex};
use wfd_protocol::params::name;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::board::board;
use crate::{Check, program};

const TITLE: &str = "# wfd-rs report";
/// The values of other headers and parameters are left out, since nobody knows what is in them.
const HEADERS: [&str; 7] =
    ["cseq", "public", "require", "transport", "server", "user-agent", "connection"];
const PERSONAL: [&str; 2] = [name::FRIENDLY_NAME, name::EDID];

pub(crate) fn unwritable(path: &Path, error: io::Error) -> Failure {
    Failure::new(
        FailureKind::Device,
        Step::Start,
        format!("cannot write {}: {error}", path.display()),
        "give --report another file",
    )
}

/// It replaces an earlier report, and no other file.
pub(crate) fn create(path: &Path) -> io::Result<File> {
    let has_content = path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0);
    if has_content
        && io::read_to_string(io::Read::take(File::open(path)?, TITLE.len() as u64)).ok().as_deref()
            != Some(TITLE)
    {
        return Err(io::Error::other("it exists, and is no report"));
    }
    File::create(path)
}

fn mask_fields(message: &str) -> String {
    let fields = message.split(" | ").enumerate().map(|(number, field)| {
        match field.split_once(':').filter(|_| number > 0) {
            Some((key, value)) if value.trim() != "none" => {
                let is = |known: &&str| known.eq_ignore_ascii_case(key.trim());
                let is_safe = (HEADERS.iter().any(is) || name::ALL.iter().any(is))
                    && !PERSONAL.iter().any(is);
                if is_safe { field.to_owned() } else { format!("{key}: <masked>") }
            }
            None if number > 0
                && !field.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') =>
            {
                "<masked>".into()
            }
            _ => field.to_owned(),
        }
    });
    fields.collect::<Vec<_>>().join(" | ")
}

fn mask(text: &str, names: &[String]) -> String {
    let pattern = |pattern: &str| Regex::new(pattern).expect("the pattern is valid");
    let mut text = text.to_owned();
    for (found, instead) in [
        (r#""([^"\\\n]|\\.)*""#, "<quoted>"),
        (r"(?i)rtsp://[^/\s]+", "rtsp://<host>"),
        (r"(?i)\b[0-9a-f]{2}([:-][0-9a-f]{2}){5}\b", "<mac>"),
        (r"(?i)\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b|\b[0-9a-f]{32,}\b", "<id>"),
        (r"\b\d{1,3}(\.\d{1,3}){3}\b", "<address>"),
        // Some adapters' interfaces are named after their address.
        (r"\b(wlx|enx)[0-9a-f]{12}\b", "$1<mac>"),
    ] {
        text = pattern(found).replace_all(&text, instead).into_owned();
    }
    let ipv6 = |found: &Captures<'_>| match [&found[0], found[0].trim_end_matches(':')]
        .iter()
        .any(|text| text.parse::<Ipv6Addr>().is_ok())
    {
        true => "<address>".to_owned(),
        false => found[0].to_owned(),
    };
    text = pattern("(?i)[0-9a-f]*:[0-9a-f]*:[0-9a-f:]*").replace_all(&text, ipv6).into_owned();
    for name in
        names.iter().filter(|name| name.len() > 1 && !["true", "false"].contains(&name.as_str()))
    {
        if let Ok(whole_word) = Regex::new(&format!(r"(^|\W){}(\W|$)", regex_lite::escape(name))) {
            text = whole_word.replace_all(&text, "$1<name>$2").into_owned();
        }
    }
    text
}

fn versions() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let (release, maps) = (read("/etc/os-release"), read("/proc/self/maps"));
    let system = release
        .lines()
        .find_map(|line| line.strip_prefix("PRETTY_NAME="))
        .unwrap_or_default()
        .trim_matches('"');
    let is_notable = |file: &&str| {
        ["libavcodec", "libx264", "libx265", "libSDL2", "libpulse.", "libpipewire", "libva."]
            .iter()
            .any(|name| file.starts_with(name))
    };
    let libraries: std::collections::BTreeSet<_> =
        maps.lines().filter_map(|line| line.rsplit('/').next()).filter(is_notable).collect();
    let (version, kernel, machine) =
        (env!("CARGO_PKG_VERSION"), read("/proc/sys/kernel/osrelease"), std::env::consts::ARCH);
    format!(
        "{} {version}\n{system}, Linux {}, {machine}\n{}",
        program(),
        kernel.trim(),
        Vec::from_iter(libraries).join(" ")
    )
}

pub(crate) fn write(mut file: File, checks: &[Check], failure: Option<&Failure>) -> io::Result<()> {
    let board = board();
    let of_machine = ["HOME", "USER"]
        .into_iter()
        .filter_map(|name| std::env::var(name).ok())
        .chain([crate::links::host_name()]);
    let mut names: Vec<String> =
        of_machine.filter(|name| name != "root").chain(board.names.iter().cloned()).collect();
    names.sort_by_key(|name| std::cmp::Reverse(name.len()));
    let figures = board.last_figures.as_object().into_iter().flatten().map(|(key, value)| {
        format!(
            "{key}: {}",
            value.as_str().map_or_else(|| value.to_string().replace('"', ""), str::to_owned)
        )
    });
    let sections: [(&str, Vec<String>); 5] = [
        ("Settings in files", board.settings.keys().cloned().collect()),
        (
            "Failure",
            failure.map(Failure::to_string).or(board.last_failure.clone()).into_iter().collect(),
        ),
        (
            "Doctor",
            checks.iter().filter(|check| !check.is_personal()).map(Check::to_string).collect(),
        ),
        ("RTSP", board.transcript.iter().map(|message| mask_fields(message)).collect()),
        ("Last figures", figures.collect()),
    ];
    let mut text = format!("{TITLE}\n\n{}\n", versions());
    for (title, lines) in sections {
        let _ = writeln!(
            text,
            "\n## {title}\n\n{}",
            if lines.is_empty() { "none".into() } else { mask(&lines.join("\n"), &names) }
        );
    }
    file.write_all(text.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_names_and_keys_are_masked_and_formats_stay() {
        let message = "to [fe80::1%3]:7236: SETUP rtsp://den.local/wfd1.0 RTSP/1.0 | Session: 42 | Server: MS/10 guid/be113d06-9e40-43e4-98e6-540a325e9ced \
                       | intel_friendly_name: Den | acme_key: 1234 | wfd_coupled_sink: 01 02:00:00:00:01:00 | wfd_audio_codecs: AAC 00000001 00 | wfd_standby";
        assert_eq!(
            mask(&mask_fields(message), &[]),
            "to [<address>%3]:7236: SETUP rtsp://<host>/wfd1.0 RTSP/1.0 | Session: <masked> | Server: MS/10 guid/<id> | intel_friendly_name: <masked> \
             | acme_key: <masked> | wfd_coupled_sink: 01 <mac> | wfd_audio_codecs: AAC 00000001 00 | wfd_standby"
        );
        assert_eq!(
            mask(r#""a \"b\"" at 192.0.2.1, 2001:db8::1: den denied"#, &["den".into()]),
            "<quoted> at <address>, <address> <name> denied"
        );
    }
}
