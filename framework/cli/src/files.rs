//! The files that people edit.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use toml_edit::Document;

const MAX_BYTES: u64 = 1 << 20;

/// Our folder among the user's settings, by the XDG rules.
pub fn config_folder() -> Option<PathBuf> {
    folder("XDG_CONFIG_HOME", ".config")
}

/// Our folder among what programs keep for the user, by the XDG rules.
pub fn state_folder() -> Option<PathBuf> {
    folder("XDG_STATE_HOME", ".local/state")
}

fn folder(variable: &'static str, in_home: &str) -> Option<PathBuf> {
    let absolute =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(absolute(variable).or_else(|| Some(absolute("HOME")?.join(in_home)))?.join("wfd"))
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&bytes.as_chunks().0.iter().map(|pair| unit(*pair)).collect::<Vec<_>>())
            .ok()
    };
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).ok()?,
    };
    Some(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The number of the line that this byte is on.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
}

/// Reads a TOML file of at most 1 MiB, as any editor may have saved it. `None` if it is not there.
pub fn read_toml(path: &Path) -> Result<Option<Document<String>>, String> {
    let mut bytes = Vec::new();
    match path.metadata().and_then(|found| {
        if found.is_file() { File::open(path) } else { Err(io::Error::other("it is not a file")) }
    }) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| error.to_string())?,
    };
    if bytes.len() as u64 > MAX_BYTES {
        return Err("it is larger than the limit of 1 MiB".into());
    }
    let text = decode(&bytes).ok_or("it is not saved as UTF-8")?;
    let at_line = |error: toml_edit::TomlError| {
        format!(
            "line {}: {}",
            line_at(&text, error.span().map_or(0, |span| span.start)),
            error.message()
        )
    };
    Document::parse(text.clone()).map(Some).map_err(at_line)
}
