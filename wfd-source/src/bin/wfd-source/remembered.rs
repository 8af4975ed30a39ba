//! The displays that have been cast to, in a TOML file that people may edit.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, value};
use wfd_link::{LinkKind, Sighting};
use wfd_protocol::text::printable;
use wfd_source::{Failure, FailureKind, Step};

use crate::matching::{folded, has_changed};

const VERSION: i64 = 1;

#[derive(Debug, Clone, PartialEq)]
pub struct Remembered {
    pub name: String,
    pub alias: Option<String>,
    pub link: LinkKind,
    pub id: String,
    pub address: String,
}

impl Remembered {
    pub fn of(display: &Sighting) -> Self {
        let Sighting { name, link, id, address, .. } = display.clone();
        Self { name, alias: None, link, id, address }
    }

    fn read(table: &Table) -> Result<Self, String> {
        let text = |key: &str| match table
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(key))
            .map(|(_, item)| item)
        {
            None => Ok(None),
            Some(item) => (item
                .as_str()
                .map(str::to_owned)
                .or(item.as_integer().map(|number| number.to_string())))
            .map(|text| Some(printable(text.trim())).filter(|text| !text.is_empty()))
            .ok_or(format!("its {key} is not text")),
        };
        let required = |key| text(key)?.ok_or(format!("it has no {key}"));
        let link = match &*required("link")?.to_ascii_lowercase() {
            "direct" => LinkKind::Direct,
            "lan" => LinkKind::Lan,
            _ => return Err("its link is neither direct nor lan".into()),
        };
        Ok(Self {
            name: required("name")?,
            alias: text("alias")?,
            link,
            id: required("id")?,
            address: text("address")?.unwrap_or_default(),
        })
    }
}

impl fmt::Display for Remembered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let alias = self.alias.as_deref().unwrap_or("-");
        write!(f, "{:<32}  {alias:<16}  {:<6}  {}", self.name, self.link.to_string(), self.address)
    }
}

/// Sets a key in whichever case it was typed, and keeps the comments around it.
fn set(table: &mut Table, key: &str, text: &str) {
    let key = table
        .iter()
        .map(|(own, _)| own)
        .find(|own| own.eq_ignore_ascii_case(key))
        .unwrap_or(key)
        .to_owned();
    let decor = table.get(&key).and_then(Item::as_value).map(|old| old.decor().clone());
    table[&key] = value(text);
    table[&key]
        .as_value_mut()
        .into_iter()
        .zip(decor)
        .for_each(|(new, decor)| *new.decor_mut() = decor);
}

fn mistaken(cause: impl fmt::Display, remedy: &str) -> Failure {
    Failure::new(FailureKind::Device, Step::Start, cause, remedy)
}

fn find(displays: &[Remembered], name: &str) -> Result<usize, Failure> {
    let matching = |test: &dyn Fn(&Remembered) -> bool| {
        (0..displays.len()).filter(|at| test(&displays[*at])).collect::<Vec<_>>()
    };
    let by_alias = matching(&|display| display.has_alias(name));
    let is_called = |display: &Remembered| {
        [&display.name, &display.address, &display.id].iter().any(|own| folded(own) == folded(name))
    };
    match if by_alias.is_empty() { matching(&is_called) } else { by_alias }[..] {
        [only] => Ok(only),
        [] => Err(mistaken(
            format!("no remembered display is called {name:?}"),
            "see: wfd-source displays",
        )),
        _ => Err(mistaken(
            format!("several remembered displays are called {name:?}"),
            "name one by its address",
        )),
    }
}

pub struct Store(PathBuf);

impl Store {
    pub fn of_user() -> Result<Self, Failure> {
        let folder = wfd_cli::config_folder()
            .ok_or_else(|| mistaken("there is no home folder", "set HOME or XDG_CONFIG_HOME"))?;
        let path = folder.join("displays.toml");
        // A link, as dotfile managers make, is written through and not replaced.
        Ok(Self(path.canonicalize().unwrap_or(path)))
    }

    fn load(&self) -> Result<(DocumentMut, Vec<Remembered>), Failure> {
        let unreadable = |why: String| {
            mistaken(
                format!("cannot read {}: {why}", self.0.display()),
                "mend or remove that file, which is left as it is",
            )
        };
        let mut document = wfd_cli::read_toml(&self.0)
            .map_err(unreadable)?
            .map(toml_edit::Document::into_mut)
            .unwrap_or_default();
        match document
            .get("version")
            .map(|version| version.as_integer().or_else(|| version.as_str()?.trim().parse().ok()))
        {
            None | Some(Some(VERSION)) => {}
            Some(_) => {
                return Err(unreadable(format!(
                    "its version is not {VERSION}, so a newer wfd-source may have written it"
                )));
            }
        }
        document.entry("version").or_insert(value(VERSION));
        let list = document.entry("display").or_insert(Item::ArrayOfTables(ArrayOfTables::new()));
        let tables = match std::mem::take(list) {
            Item::Table(only) => ArrayOfTables::from_iter([only]),
            item if item.as_array().is_some_and(toml_edit::Array::is_empty) => ArrayOfTables::new(),
            item => item
                .into_array_of_tables()
                .map_err(|_| unreadable("each display has to begin with [[display]]".into()))?,
        };
        let read = |(table, number)| {
            Remembered::read(table).map_err(|why| unreadable(format!("display {number}: {why}")))
        };
        let displays = tables.iter().zip(1..).map(read).collect::<Result<_, _>>()?;
        *list = Item::ArrayOfTables(tables);
        Ok((document, displays))
    }

    pub fn read(&self) -> Result<Vec<Remembered>, Failure> {
        self.load().map(|(_, displays)| displays)
    }

    /// Reads, changes and replaces the file, while no other `wfd-source` does.
    fn change(
        &self,
        change: impl FnOnce(&mut ArrayOfTables, &[Remembered]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let unwritable = |error: io::Error| {
            mistaken(
                format!("cannot write {}: {error}", self.0.display()),
                "check its folder's permissions and free space",
            )
        };
        let folder = self.0.parent().unwrap_or(&self.0);
        let lock =
            fs::create_dir_all(folder).and_then(|()| File::open(folder)).map_err(unwritable)?;
        lock.lock().map_err(unwritable)?;
        let (mut document, displays) = self.load()?;
        change(
            document["display"].as_array_of_tables_mut().expect("loading made it one"),
            &displays,
        )?;
        let unfinished = self.0.with_extension("toml.new");
        let write = || {
            let mut file = File::create(&unfinished)?;
            self.0.metadata().iter().try_for_each(|old| file.set_permissions(old.permissions()))?;
            file.write_all(document.to_string().as_bytes())?;
            file.sync_all()?;
            fs::rename(&unfinished, &self.0)
        };
        write().map_err(unwritable)
    }

    /// A new identity that the person has agreed to takes the place, and the alias, of the old.
    pub fn remember(&self, display: &Sighting) -> Result<(), Failure> {
        self.change(|tables, known| {
            let is_replaced = has_changed(display, known);
            let at = known.iter().position(|known| {
                known.is(display)
                    || is_replaced && known.has_name_of(display) && known.name == display.name
            });
            if at.is_none() {
                tables.push(Table::new());
            }
            let (table, new) = (
                tables.get_mut(at.unwrap_or(known.len())).expect("it was found or added"),
                Remembered::of(display),
            );
            for (key, text) in [
                ("name", new.name),
                ("link", new.link.to_string()),
                ("id", new.id),
                ("address", new.address),
            ] {
                set(table, key, &text);
            }
            Ok(())
        })
    }

    pub fn rename(&self, old: &str, alias: &str) -> Result<(), Failure> {
        self.change(|tables, known| {
            let at = find(known, old)?;
            if find(known, alias).is_ok_and(|other| other != at) {
                return Err(mistaken(
                    format!("another display is called {alias:?}"),
                    "choose another alias",
                ));
            }
            set(tables.get_mut(at).expect("it was found"), "alias", printable(alias).trim());
            Ok(())
        })
    }

    pub fn forget(&self, name: &str) -> Result<(), Failure> {
        self.change(|tables, known| find(known, name).map(|at| _ = tables.remove(at)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = "version = 1\n\n[[display]]\nname = \"Den\"\nlink = \"direct\"\nid = \"02:00:00:00:01:00\"\n\
                             address = \"02:00:00:00:01:00\"\nalias = \"small\"\n";

    fn store(bytes: impl AsRef<[u8]>) -> (Store, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("displays.toml"), bytes).unwrap();
        (Store(folder.path().join("displays.toml")), folder)
    }

    #[test]
    fn the_file_is_read_however_an_editor_saved_it() {
        let expected = store(VERSION_1).0.read().unwrap();
        assert_eq!(expected[0].alias.as_deref(), Some("small"));
        let utf16: Vec<u8> =
            format!("\u{feff}{VERSION_1}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let edits = [
            ("\n", "\r\n"),
            ("version", "\u{feff}version"),
            ("name", "  Name"),
            ("direct", " Direct"),
            ("[[display]]", "[display]"),
            ("\"", "'"),
        ];
        for bytes in edits
            .map(|(old, new)| VERSION_1.replace(old, new).into_bytes())
            .into_iter()
            .chain([utf16])
        {
            assert_eq!(
                store(&bytes).0.read().unwrap(),
                expected,
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }

    #[test]
    fn a_change_keeps_comments_and_unknown_keys_and_any_name_stays_text() {
        let edited = VERSION_1.replace("\"small\"", "\"small\" # upstairs\ncolour = \"red\"");
        let (store, _folder) = store(&edited);
        let mut display = Sighting::at(([10, 0, 0, 1], 7250).into());
        display.name = "\"] [[display]] \\ '".into();
        store.remember(&display).unwrap();
        store.rename("SMALL", "big").unwrap();
        assert_eq!(store.read().unwrap()[1], Remembered::of(&display));
        assert!(store.rename("10.0.0.1:7250", "Den").is_err());
        store.forget("10.0.0.1:7250").unwrap();
        assert_eq!(fs::read_to_string(&store.0).unwrap(), edited.replace("small", "big"));
    }

    #[test]
    fn a_file_that_cannot_be_read_is_never_written() {
        for (old, new, hint) in [
            ("= 1", "= 2", "newer"),
            ("\"Den\"", "Den", "line 4"),
            ("direct", "cable", "display 1"),
        ] {
            let (store, _folder) = store(VERSION_1.replace(old, new));
            let failure = store.remember(&Sighting::at(([10, 0, 0, 1], 7250).into())).unwrap_err();
            assert!(failure.cause().contains(hint), "{failure}");
            assert_eq!(fs::read_to_string(&store.0).unwrap(), VERSION_1.replace(old, new));
        }
    }
}
