//! A `text/parameters` body.

use std::fmt;

use crate::text::printable;

/// Lines past this many are ignored. Windows, which asks the most, sends about thirty.
const MAX_PARAMETERS: usize = 256;

/// Names, each with a value or bare, in order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Parameters(Vec<(String, Option<String>)>);

impl Parameters {
    /// Reads a body, skipping lines that do not start with a name.
    pub fn parse(body: &str) -> Self {
        let is_name =
            |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
        let lines = body.lines().filter_map(|line| {
            let line = line.trim_end_matches('\0');
            let (name, value) =
                line.split_once(':').map_or((line, None), |(n, v)| (n, Some(v.trim())));
            is_name(name.trim()).then(|| (name.trim().to_owned(), value.map(str::to_owned)))
        });
        Self(lines.take(MAX_PARAMETERS).collect())
    }

    /// Bare names, as M3, M12 and M13 carry them.
    pub fn bare<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        Self(names.into_iter().map(|name| (name.to_owned(), None)).collect())
    }

    /// One name and its value.
    pub fn single(name: &str, value: impl fmt::Display) -> Self {
        Self(vec![(name.to_owned(), Some(value.to_string()))])
    }

    /// Adds a name and its value.
    pub fn add(&mut self, name: &str, value: impl fmt::Display) {
        self.0.push((name.to_owned(), Some(value.to_string())));
    }

    /// The value of a name, in any letter case; empty if it is bare. Where a name is given twice,
    /// a real value beats `none`.
    pub fn get(&self, name: &str) -> Option<&str> {
        let values = self.iter().filter(|(own, _)| own.eq_ignore_ascii_case(name));
        values.map(|(_, value)| value).min_by_key(|value| super::is_none(value))
    }

    /// The value of a name, unless it is missing or `none`.
    pub fn present(&self, name: &str) -> Option<&str> {
        self.get(name).filter(|value| !super::is_none(value))
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, value.as_deref().unwrap_or("")))
    }

    /// Whether there are no parameters.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Parameters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| match value {
            Some(value) => write!(f, "{name}: {}\r\n", printable(value)),
            None => write!(f, "{name}\r\n"),
        })
    }
}
