//! What M3 offered and M4 chose, in words.

use wfd_protocol::format::Mode;
use wfd_protocol::params::{Dialect, Parameters, VideoList, name, read_audio};
use wfd_protocol::text::{printable, quoted, truncated};

pub fn video_lists(body: &Parameters) -> impl Iterator<Item = VideoList> {
    Dialect::ALL
        .into_iter()
        .filter_map(|dialect| VideoList::parse(dialect, body.present(dialect.name())?))
}

pub fn chosen_mode(choice: &Parameters) -> Option<Mode> {
    video_lists(choice).find_map(|list| list.entries.first()?.modes.first().copied())
}

fn joined(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub fn in_words(body: &Parameters) -> Vec<String> {
    let mut lines = Vec::new();
    for dialect in Dialect::ALL {
        let Some(value) = body.present(dialect.name()) else { continue };
        let Some(list) = VideoList::parse(dialect, value) else {
            lines.push(format!("{} that cannot be read: {}", dialect.name(), quoted(value)));
            continue;
        };
        lines.extend(list.entries.iter().map(|entry| {
            format!(
                "{} {} {}: {}",
                entry.profile.codec(),
                entry.profile,
                entry.level,
                joined(&entry.modes)
            )
        }));
    }
    lines.extend(
        [name::AUDIO, name::AUDIO_R2]
            .into_iter()
            .filter_map(|name| read_audio(body.present(name)?))
            .map(joined),
    );
    let plain = [
        ("RTP", name::RTP_PORTS),
        ("protection", name::CONTENT_PROTECTION),
        ("input", name::UIBC_CAPABILITY),
        ("name", name::FRIENDLY_NAME),
    ];
    lines.extend(plain.into_iter().filter_map(|(label, name)| {
        Some(format!("{label}: {}", printable(truncated(body.present(name)?, 300))))
    }));
    let mut unique = Vec::new();
    for line in lines {
        if !unique.contains(&line) {
            unique.push(line);
        }
    }
    unique
}
