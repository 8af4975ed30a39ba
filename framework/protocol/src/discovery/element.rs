//! The sub-elements of the Wi-Fi Display information element.

use crate::rtsp::DEFAULT_PORT;

const DEVICE_INFORMATION: u8 = 0;
const R2_DEVICE_INFORMATION: u8 = 11;
const AVAILABLE: u16 = 0x0010;
const THROUGHPUT_MBITS: u16 = 50;

/// What a device is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DeviceKind {
    /// A source.
    Source,
    /// A primary sink.
    Sink,
    /// A secondary sink.
    SecondarySink,
    /// Both a source and a primary sink.
    Both,
}

/// What a device says of itself in beacons and probes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Element {
    /// What it is.
    pub kind: DeviceKind,
    /// Whether it is free for a session.
    pub is_available: bool,
    /// Where a source listens.
    pub rtsp_port: u16,
    /// Whether it speaks R2.
    pub is_r2: bool,
}

impl Element {
    /// Reads sub-elements, each with its id and length. Unknown ones, and extra bytes, are skipped.
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let (mut information, mut is_r2) = (None, false);
        while let Some((&[id, high, low], rest)) = bytes.split_first_chunk() {
            let body;
            (body, bytes) = rest.split_at(rest.len().min(u16::from_be_bytes([high, low]).into()));
            match id {
                DEVICE_INFORMATION => information = information.or(body.first_chunk::<4>()),
                R2_DEVICE_INFORMATION => is_r2 = true,
                _ => {}
            }
        }
        let &[_, flags, high, low] = information?;
        Some(Self {
            kind: [
                DeviceKind::Source,
                DeviceKind::Sink,
                DeviceKind::SecondarySink,
                DeviceKind::Both,
            ][usize::from(flags & 3)],
            is_available: u16::from(flags) & 0x30 == AVAILABLE,
            rtsp_port: Some(u16::from_be_bytes([high, low]))
                .filter(|port| *port != 0)
                .unwrap_or(DEFAULT_PORT),
            is_r2,
        })
    }

    /// The sub-elements. The HDCP bit stays clear, since one television never connects if it is set.
    pub fn encode(&self) -> Vec<u8> {
        let flags = self.kind as u16 | if self.is_available { AVAILABLE } else { 0 };
        let mut bytes = vec![DEVICE_INFORMATION];
        bytes.extend(
            [6, flags, self.rtsp_port, THROUGHPUT_MBITS].into_iter().flat_map(u16::to_be_bytes),
        );
        if self.is_r2 && self.kind != DeviceKind::SecondarySink {
            bytes.extend([R2_DEVICE_INFORMATION, 0, 2, 0, self.kind as u8]);
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SINK: Element =
        Element { kind: DeviceKind::Sink, is_available: true, rtsp_port: 7236, is_r2: true };

    #[test]
    fn a_sink_is_written_as_the_specification_has_it() {
        assert_eq!(SINK.encode(), [0, 0, 6, 0, 0x11, 0x1c, 0x44, 0, 0x32, 11, 0, 2, 0, 1]);
        let busy =
            Element { is_available: false, kind: DeviceKind::Source, rtsp_port: 554, is_r2: false };
        assert_eq!(
            [SINK, busy].map(|element| Element::parse(&element.encode())),
            [Some(SINK), Some(busy)]
        );
    }

    #[test]
    fn unknown_parts_extra_bytes_and_port_zero_are_taken() {
        let bytes = [7, 0, 2, 0, 1, 0, 0, 8, 1, 0x91, 0, 0, 0, 200, 9, 9, 11, 0, 200];
        assert_eq!(Element::parse(&bytes), Some(SINK));
        assert!((0..12).all(|length| Element::parse(&bytes[..length]).is_none()));
    }
}
