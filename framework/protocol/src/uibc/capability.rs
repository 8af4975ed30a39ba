//! `wfd_uibc_capability`.

use std::fmt;

/// Kinds of input device.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Devices {
    /// A keyboard.
    pub keyboard: bool,
    /// A mouse.
    pub mouse: bool,
    /// A touch screen for one finger.
    pub single_touch: bool,
    /// A touch screen for several.
    pub multi_touch: bool,
    /// Zooming and rotating.
    pub gesture: bool,
}

const NAMES: [&str; 5] = ["Keyboard", "Mouse", "SingleTouch", "MultiTouch", "Gesture"];

impl Devices {
    /// Every kind.
    pub const ALL: Self =
        Self { keyboard: true, mouse: true, single_touch: true, multi_touch: true, gesture: true };

    fn flags(self) -> [bool; 5] {
        [self.keyboard, self.mouse, self.single_touch, self.multi_touch, self.gesture]
    }

    fn from_flags([keyboard, mouse, single_touch, multi_touch, gesture]: [bool; 5]) -> Self {
        Self { keyboard, mouse, single_touch, multi_touch, gesture }
    }

    /// Whether there is none.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    fn and(self, other: Self) -> Self {
        Self::from_flags(std::array::from_fn(|at| self.flags()[at] && other.flags()[at]))
    }

    fn list(self, suffix: &str) -> String {
        list(
            NAMES
                .iter()
                .zip(self.flags())
                .map(|(name, is_there)| (format!("{name}{suffix}"), is_there)),
        )
    }
}

fn list(items: impl Iterator<Item = (String, bool)>) -> String {
    let items: Vec<String> =
        items.filter_map(|(item, is_there)| is_there.then_some(item)).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

/// What a sink can send, or what a source wants of that and where.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Capability {
    /// In the Generic category.
    pub generic: Devices,
    /// In the HIDC category.
    pub hidc: Devices,
    /// The source's TCP port.
    pub port: Option<u16>,
}

impl Capability {
    /// Reads the parameter. Whatever is missing or unknown is not there.
    pub fn parse(value: &str) -> Self {
        let part = |name: &str| {
            value
                .split(';')
                .filter_map(|part| part.split_once('='))
                .find(|(own, _)| own.trim().eq_ignore_ascii_case(name))
                .map_or("", |part| part.1)
        };
        let has = |list: &str, name: &str| {
            list.split(',').any(|item| {
                item.split('/').next().is_some_and(|kind| kind.trim().eq_ignore_ascii_case(name))
            })
        };
        let devices =
            |category, list| {
                Devices::from_flags(NAMES.map(|name| {
                    has(part("input_category_list"), category) && has(part(list), name)
                }))
            };
        let port = part("port").trim().parse().ok().filter(|port| *port != 0);
        Self {
            generic: devices("GENERIC", "generic_cap_list"),
            hidc: devices("HIDC", "hidc_cap_list"),
            port,
        }
    }

    /// Whether it has no device.
    pub fn is_empty(&self) -> bool {
        self.generic.is_empty() && self.hidc.is_empty()
    }

    /// What both have, at the other's port.
    pub fn and(&self, other: &Self) -> Self {
        Self {
            generic: self.generic.and(other.generic),
            hidc: self.hidc.and(other.hidc),
            port: other.port,
        }
    }
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("none");
        }
        let categories = list(
            [("GENERIC", self.generic), ("HIDC", self.hidc)]
                .into_iter()
                .map(|(name, devices)| (name.into(), !devices.is_empty())),
        );
        let (generic, hidc, port) = (
            self.generic.list(""),
            self.hidc.list("/USB"),
            self.port.map_or("none".into(), |port| port.to_string()),
        );
        write!(
            f,
            "input_category_list={categories};generic_cap_list={generic};hidc_cap_list={hidc};port={port}"
        )
    }
}
