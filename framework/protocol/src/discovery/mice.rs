//! Miracast over Infrastructure ([MS-MICE]), in its plain flow.
//!
//! [MS-MICE]: https://learn.microsoft.com/openspecs/windows_protocols/ms-mice

use std::net::IpAddr;

use bytes::{BufMut, Bytes, BytesMut};

use crate::rtsp::DEFAULT_PORT;
use crate::text::{printable, truncated};

/// Where a sink listens.
pub const PORT: u16 = 7250;
/// The DNS-SD type under which a sink announces itself.
pub const SERVICE: &str = "_display._tcp.local.";

const VERSION: u8 = 1;
const SOURCE_READY: u8 = 1;
const STOP_PROJECTION: u8 = 2;
const NAME: u8 = 0;
const RTSP_PORT: u8 = 2;
const SOURCE_ID: u8 = 3;

/// Who a message is from.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sender {
    /// Its name, safe to print.
    pub name: String,
    /// The source's id for the session.
    pub source_id: [u8; 16],
}

/// A message on the sink's port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// The source listens for RTSP on this port.
    SourceReady(Sender, u16),
    /// Either end is done.
    StopProjection(Sender),
}

/// Why a connection has to be closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    /// One of the flows that we never advertise.
    #[error("it asked for encryption or a PIN, which this link does not have")]
    Encrypted,
    /// Anything else.
    #[error("it does not speak MS-MICE")]
    Invalid,
}

fn read_name(bytes: &[u8]) -> String {
    let units: Vec<u16> =
        bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair)).collect();
    let name = String::from_utf16_lossy(&units);
    printable(truncated(name.trim_matches(['\u{feff}', '\0']), 128))
}

impl Message {
    /// Takes one message, of 64 KiB at most, off the front of `input`. An error empties it.
    pub fn decode(input: &mut BytesMut) -> Option<Result<Self, Unusable>> {
        let &[high, low, version, command] = input.first_chunk()?;
        let size = usize::from(u16::from_be_bytes([high, low]));
        if size < 4 || version != VERSION || !matches!(command, SOURCE_READY | STOP_PROJECTION) {
            input.clear();
            return Some(Err(if version == VERSION && (3..=6).contains(&command) {
                Unusable::Encrypted
            } else {
                Unusable::Invalid
            }));
        }
        let message = (input.len() >= size).then(|| input.split_to(size))?;
        let (mut rest, mut sender, mut port) = (&message[4..], Sender::default(), DEFAULT_PORT);
        while let Some((&[kind, high, low], tail)) = rest.split_first_chunk() {
            let value;
            (value, rest) = tail.split_at(tail.len().min(u16::from_be_bytes([high, low]).into()));
            match (kind, value) {
                (NAME, _) => sender.name = read_name(value),
                (RTSP_PORT, &[high, low]) if (high, low) != (0, 0) => {
                    port = u16::from_be_bytes([high, low])
                }
                (SOURCE_ID, _) => sender.source_id = value.try_into().unwrap_or_default(),
                _ => {}
            }
        }
        Some(Ok(if command == SOURCE_READY {
            Self::SourceReady(sender, port)
        } else {
            Self::StopProjection(sender)
        }))
    }

    /// The bytes to send.
    pub fn encode(&self) -> Bytes {
        let (command, sender, port) = match self {
            Self::SourceReady(sender, port) => (SOURCE_READY, sender, port.to_be_bytes().to_vec()),
            Self::StopProjection(sender) => (STOP_PROJECTION, sender, Vec::new()),
        };
        let name: Vec<u8> =
            truncated(&sender.name, 260).encode_utf16().flat_map(u16::to_le_bytes).collect();
        let mut message = BytesMut::from(&[0, 0, VERSION, command][..]);
        for (kind, value) in [(NAME, &name[..]), (RTSP_PORT, &port), (SOURCE_ID, &sender.source_id)]
        {
            if !value.is_empty() {
                message.put_u8(kind);
                message.put_u16(value.len() as u16);
                message.put_slice(value);
            }
        }
        let size = message.len() as u16;
        message[..2].copy_from_slice(&size.to_be_bytes());
        message.freeze()
    }
}

/// A whole WSC element with the vendor extension by which Windows finds a sink: the plain flow
/// only, at this unqualified host name of at most 63 bytes, and at this address if one is given.
pub fn wsc_element(host: &str, address: Option<IpAddr>) -> Vec<u8> {
    let attribute = |id: u16, value: &[u8]| {
        [&id.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
    };
    let mut extension = [
        vec![0x00, 0x01, 0x37],
        attribute(0x2001, &[0x05]),
        attribute(0x2002, truncated(host, 63).as_bytes()),
    ]
    .concat();
    extension.extend(
        address.into_iter().flat_map(|address| attribute(0x2005, address.to_string().as_bytes())),
    );
    let body = [vec![0x00, 0x50, 0xf2, 0x04], attribute(0x1049, &extension)].concat();
    [vec![0xdd, body.len() as u8], body].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Option<Result<Message, Unusable>> {
        Message::decode(&mut bytes.into())
    }

    #[test]
    fn source_ready_is_as_microsoft_writes_it() {
        let source_id = std::array::from_fn(|n| n as u8);
        let bytes =
            [b"\x00\x23\x01\x01\x00\x00\x04P\0C\0\x02\x00\x02\x1c\x44\x03\x00\x10", &source_id[..]]
                .concat();
        let message = Message::SourceReady(Sender { name: "PC".into(), source_id }, 7236);
        assert_eq!((message.encode(), decode(&bytes)), (bytes.clone().into(), Some(Ok(message))));
        assert!((0..bytes.len()).all(|length| decode(&bytes[..length]).is_none()));
    }

    #[test]
    fn a_byte_order_mark_an_unknown_part_and_no_id_are_taken_and_a_name_stays_text() {
        let message = decode(b"\x00\x13\x01\x02\x09\x00\x01x\x00\x00\x08\xff\xfea\0\x1b\0b\0");
        assert_eq!(
            message,
            Some(Ok(Message::StopProjection(Sender { name: "a b".into(), source_id: [0; 16] })))
        );
    }

    #[test]
    fn other_flows_and_other_protocols_are_told_apart() {
        assert_eq!(
            [b"\x00\x3c\x01\x04", b"GET ", b"\0\0\x01\x01"].map(|bytes| decode(bytes)),
            [Unusable::Encrypted, Unusable::Invalid, Unusable::Invalid].map(|why| Some(Err(why)))
        );
    }

    #[test]
    fn the_vendor_extension_is_as_microsoft_writes_it() {
        let attribute = b"\x10\x49\x00\x1c\x00\x01\x37\x20\x01\x00\x01\x05\x20\x02\x00\x03tv1\x20\x05\x00\x09192.0.2.7";
        assert_eq!(
            wsc_element("tv1", Some([192, 0, 2, 7].into())),
            [b"\xdd\x24\x00\x50\xf2\x04", &attribute[..]].concat()
        );
    }
}
