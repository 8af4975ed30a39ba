//! Whole access units from whatever an encoder gives: a delimiter first, and the parameter sets
//! before every key frame, even if the driver sent them once or in a buffer of their own.

use wfd_protocol::elementary::nal_offsets;
use wfd_protocol::format::VideoCodec;

#[derive(PartialEq)]
enum Kind {
    Delimiter,
    ParameterSet,
    KeySlice,
    Slice,
    Other,
}

fn kind(codec: VideoCodec, header: u8) -> Kind {
    match (codec, header & 0x1f, header >> 1 & 0x3f) {
        (VideoCodec::H264, 9, _) | (VideoCodec::H265, _, 35) => Kind::Delimiter,
        (VideoCodec::H264, 7 | 8, _) | (VideoCodec::H265, _, 32..=34) => Kind::ParameterSet,
        (VideoCodec::H264, 5, _) | (VideoCodec::H265, _, 16..=21) => Kind::KeySlice,
        (VideoCodec::H264, 1..=4, _) | (VideoCodec::H265, _, 0..=15) => Kind::Slice,
        _ => Kind::Other,
    }
}

pub(crate) struct Headers {
    codec: VideoCodec,
    parameter_sets: Vec<u8>,
}

impl Headers {
    pub fn new(codec: VideoCodec) -> Self {
        Self { codec, parameter_sets: Vec::new() }
    }

    /// The unit and whether it is a key frame; `None` if there is no picture in `data`.
    pub fn complete(&mut self, data: &[u8]) -> Option<(Vec<u8>, bool)> {
        let (mut sets, mut others, mut picture) = (Vec::new(), Vec::new(), None);
        let mut starts = nal_offsets(data).peekable();
        while let Some(start) = starts.next() {
            let kind = kind(self.codec, data[start]);
            if matches!(kind, Kind::KeySlice | Kind::Slice) {
                picture = Some((&data[start..], kind == Kind::KeySlice));
                break;
            }
            let unit =
                [&[0, 0, 0, 1], &data[start..starts.peek().map_or(data.len(), |next| next - 3)]]
                    .concat();
            match kind {
                Kind::ParameterSet => sets.extend(unit),
                Kind::Other => others.extend(unit),
                _ => {}
            }
        }
        if !sets.is_empty() {
            self.parameter_sets = sets;
        }
        let (picture, is_key) = picture?;
        let delimiter: &[u8] = if self.codec == VideoCodec::H264 {
            &[0, 0, 0, 1, 0x09, 0xf0]
        } else {
            &[0, 0, 0, 1, 0x46, 0x01, 0x50]
        };
        Some((
            [
                delimiter,
                if is_key { &self.parameter_sets } else { &[] },
                &others,
                &[0, 0, 1],
                picture,
            ]
            .concat(),
            is_key,
        ))
    }
}
