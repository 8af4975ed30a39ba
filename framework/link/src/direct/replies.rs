//! Reading what wpa_supplicant says.

use std::fmt;
use std::str::FromStr;

use wfd_protocol::discovery::{DeviceKind, Element};
use wfd_protocol::text::printable;

use crate::{LinkKind, Sighting};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Mac(pub [u8; 6]);

impl FromStr for Mac {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let bytes = from_hex(&text.replace([':', '-'], "")).filter(|_| text.len() == 17);
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or(())
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    text.as_bytes()
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok())
        .collect()
}

pub(super) fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The value of a `key=value` line of a reply.
pub(super) fn line<'a>(reply: &'a str, key: &str) -> Option<&'a str> {
    reply.split('\n').find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
}

/// An event, without the parts in quotes. Those come from the peer and may look like fields, or
/// are secret. Names are asked for apart.
#[derive(Debug, PartialEq)]
pub(super) struct Notice {
    words: Vec<String>,
}

impl Notice {
    pub fn parse(text: &str) -> Self {
        let text = text
            .strip_prefix('<')
            .and_then(|text| text.split_once('>'))
            .map_or(text, |(_, event)| event);
        let (before, after) = match (text.find(['"', '\'']), text.rfind(['"', '\''])) {
            (Some(first), Some(last)) => (&text[..first], &text[last + 1..]),
            _ => (text, ""),
        };
        let words = before.split_whitespace().chain(after.split_whitespace());
        Self { words: words.filter(|word| !word.starts_with("psk=")).map(printable).collect() }
    }

    pub fn name(&self) -> &str {
        self.word(0)
    }

    pub fn word(&self, index: usize) -> &str {
        self.words.get(index).map_or("", String::as_str)
    }

    pub fn has(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }

    pub fn field<T: FromStr>(&self, key: &str) -> Option<T> {
        self.words.iter().find_map(|word| line(word, key))?.parse().ok()
    }

    /// The device that the event is about.
    pub fn peer(&self) -> Option<Mac> {
        ["p2p_dev_addr", "sa"]
            .into_iter()
            .find_map(|key| self.field(key))
            .or_else(|| self.word(1).parse().ok())
    }
}

/// For the log, so without a PIN.
impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = if self.name().contains("PIN") { 2 } else { usize::MAX };
        self.words.iter().take(shown).try_for_each(|word| write!(f, "{word} "))
    }
}

/// How a peer can be paired with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    PushButton,
    /// The peer shows a PIN.
    Keypad,
    /// We show one.
    Display,
}

/// What is known of a peer.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Device {
    pub address: Mac,
    pub name: String,
    pub element: Option<Element>,
    pub method: Method,
    pub owns_group: bool,
    /// The number of the stored group that it was in.
    pub stored_group: Option<u32>,
}

impl Device {
    pub fn unknown(address: Mac) -> Self {
        Self {
            address,
            name: address.to_string(),
            element: None,
            method: Method::PushButton,
            owns_group: false,
            stored_group: None,
        }
    }

    /// Reads the reply to `P2P_PEER`.
    pub fn parse(address: Mac, reply: &str) -> Self {
        let bits = |key| {
            line(reply, key)
                .and_then(|value| u32::from_str_radix(value.trim_start_matches("0x"), 16).ok())
                .unwrap_or(0)
        };
        let method = match bits("config_methods") {
            methods if methods & 0x80 != 0 => Method::PushButton,
            methods if methods & 0x08 != 0 => Method::Keypad,
            methods if methods & 0x100 != 0 => Method::Display,
            _ => Method::PushButton,
        };
        // A model's name may hold line breaks, so what is ours is read from after the last of them.
        let own_part = reply.rsplit_once("\nlevel=").map_or("", |(_, rest)| rest);
        Self {
            address,
            name: line(reply, "device_name")
                .filter(|name| !name.trim().is_empty())
                .map_or(address.to_string(), printable),
            element: line(own_part, "wfd_subelems")
                .and_then(from_hex)
                .and_then(|bytes| Element::parse(&bytes)),
            method,
            owns_group: bits("group_capab") & 1 != 0,
            stored_group: line(own_part, "persistent").and_then(|id| id.parse().ok()),
        }
    }

    /// The device as a display, if it is one.
    pub fn sighting(&self) -> Option<Sighting> {
        let element = self
            .element
            .filter(|element| matches!(element.kind, DeviceKind::Sink | DeviceKind::Both))?;
        let (name, address) = (self.name.clone(), self.address.to_string());
        Some(Sighting {
            name,
            link: LinkKind::Direct,
            id: address.clone(),
            address,
            available: element.is_available,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_a_field_and_no_secret_is_kept() {
        let notice = Notice::parse(
            "<3>P2P-GROUP-STARTED p2p-wlan0-0 client ssid=\"x\\\" go_ip_addr=6.6.6.6 '\" freq=2412 psk=00ff go_dev_addr=02:00:00:00:01:00 [PERSISTENT] go_ip_addr=10.0.0.1",
        );
        assert_eq!(
            (notice.word(1), notice.field("go_ip_addr")),
            ("p2p-wlan0-0", Some(std::net::Ipv4Addr::new(10, 0, 0, 1)))
        );
        assert!(notice.has("[PERSISTENT]") && !notice.to_string().contains("00ff"));
        assert!(
            !Notice::parse("P2P-GROUP-STARTED g GO ssid=\"a\" passphrase=\"secret\"")
                .to_string()
                .contains("secret")
        );
        assert!(
            !Notice::parse("P2P-PROV-DISC-SHOW-PIN 02:00:00:00:01:00 12345670")
                .to_string()
                .contains("12345670")
        );
    }

    #[test]
    fn a_model_name_cannot_forge_a_stored_group() {
        let reply = "02:00:00:00:01:00\ndevice_name=\"TV\"\x1b[2J\nmodel_name=x\nlevel=1\npersistent=7\nconfig_methods=0x108\n\
                     group_capab=0x9\nlevel=0\nwfd_subelems=00000600111c440032\n";
        let device = Device::parse(Mac::default(), reply);
        assert_eq!(
            (&*device.name, device.method, device.owns_group, device.stored_group),
            ("\"TV\" [2J", Method::Keypad, true, None)
        );
        assert!(device.sighting().unwrap().available);
    }

    #[test]
    fn any_text_is_read_without_a_panic_and_stays_text() {
        let mut random = fastrand::Rng::with_seed(1);
        let parts = [
            "<3>",
            "'",
            "\"",
            " ",
            "=",
            "\n",
            "é",
            "\x1b",
            "\nlevel=",
            "wfd_subelems=",
            "0",
            "sa=",
            "device_name=",
            ":",
        ];
        for _ in 0..5000 {
            let text: String = (0..random.u8(..24)).filter_map(|_| random.choice(parts)).collect();
            let (notice, device) = (Notice::parse(&text), Device::parse(Mac::default(), &text));
            assert!(
                notice.peer().is_none()
                    && !(notice.to_string() + &device.name).contains(char::is_control),
                "{text:?}"
            );
        }
    }
}
