//! The program tables, PAT and PMT.

use super::{AUDIO_PID, Codec, PCR_PID, PMT_PID, VIDEO_PID};
use crate::format::{AudioCodec, AudioFormat, Formats, VideoCodec, VideoFormat};

const STREAM_TYPES: [(Codec, u8); 5] = [
    (Codec::Video(VideoCodec::H264), 0x1b),
    (Codec::Video(VideoCodec::H265), 0x24),
    (Codec::Audio(AudioCodec::Lpcm), 0x83),
    (Codec::Audio(AudioCodec::Aac), 0x0f),
    (Codec::Audio(AudioCodec::Ac3), 0x81),
];

const PAT_TABLE: u8 = 0;
const PMT_TABLE: u8 = 2;

/// What a source's PMT announces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Program {
    /// The streams that are really sent.
    pub formats: Formats,
    /// Whether to add the HDCP descriptor.
    pub protected: bool,
    /// Whether LPCM gets its descriptor, on which some dongles go black.
    pub lpcm_descriptor: bool,
}

/// CRC-32/MPEG-2. Tables are a few dozen bytes, so it goes bit by bit.
fn crc(bytes: &[u8]) -> u32 {
    bytes.iter().fold(u32::MAX, |crc, byte| {
        (0..8).fold(crc ^ u32::from(*byte) << 24, |crc, _| {
            crc << 1 ^ if crc >> 31 == 1 { 0x04c1_1db7 } else { 0 }
        })
    })
}

fn section(table: u8, id: u8, version: u8, body: &[u8]) -> Vec<u8> {
    let mut section =
        vec![table, 0xb0, body.len() as u8 + 9, 0, id, 0xc1 | (version & 31) << 1, 0, 0];
    section.extend(body);
    section.extend(crc(&section).to_be_bytes());
    section
}

pub(super) fn pat() -> Vec<u8> {
    let [high, low] = (0xe000 | PMT_PID).to_be_bytes();
    section(PAT_TABLE, 0, 1, &[0, 1, high, low])
}

fn video_descriptors(format: VideoFormat) -> Vec<u8> {
    let ([profile, constraints], level) = (format.profile.indication(), format.level.tenths());
    match format.codec() {
        VideoCodec::H264 => vec![0x28, 4, profile, constraints, level, 0x3f, 0x2a, 2, 0x7e, 0x1f],
        VideoCodec::H265 => {
            vec![0x38, 13, profile, 0x60, 0, 0, 0, 0x90, 0, 0, 0, 0, 0, level * 3, 0x1f]
        }
    }
}

fn audio_descriptors(format: AudioFormat, lpcm_descriptor: bool) -> Vec<u8> {
    match format.codec {
        AudioCodec::Lpcm if lpcm_descriptor => {
            let rate = if format.rate == 44_100 { 0x26 } else { 0x46 };
            vec![0x83, 2, rate, format.channels.saturating_sub(1) << 5 | 0x0f]
        }
        // ATSC A/52, annex A: 48 kHz, at most 640 kbit/s, at most so many channels, a full service.
        AudioCodec::Ac3 => vec![0x81, 3, 0x08, 0xc8, (7 + format.channels.min(6)) << 1 | 1],
        AudioCodec::Lpcm | AudioCodec::Aac => Vec::new(),
    }
}

pub(super) fn pmt(program: &Program, version: u8) -> Vec<u8> {
    let listed = |pid: u16, descriptors: &[u8]| {
        [&(0xe000 | pid).to_be_bytes()[..], &[0xf0, descriptors.len() as u8], descriptors].concat()
    };
    let mut body = listed(PCR_PID, if program.protected { b"\x05\x05HDCP\x20" } else { b"" });
    let Formats { video, audio } = program.formats;
    let video =
        video.map(|format| (Codec::Video(format.codec()), VIDEO_PID, video_descriptors(format)));
    let audio = audio.map(|format| {
        (Codec::Audio(format.codec), AUDIO_PID, audio_descriptors(format, program.lpcm_descriptor))
    });
    for (codec, pid, descriptors) in video.into_iter().chain(audio) {
        body.extend(
            STREAM_TYPES
                .iter()
                .filter(|(own, _)| *own == codec)
                .map(|(_, stream_type)| stream_type),
        );
        body.extend(listed(pid, &descriptors));
    }
    section(PMT_TABLE, 1, version, &body)
}

/// Gathers a section that may span packets. The length field bounds it to 4 KiB.
#[derive(Default)]
pub(super) struct SectionBuffer(Vec<u8>);

impl SectionBuffer {
    /// Returns a whole section with a good CRC, without that CRC.
    pub fn push(&mut self, starts: bool, payload: &[u8]) -> Option<Vec<u8>> {
        if starts {
            let (pointer, rest) = payload.split_first()?;
            self.0 = rest.get(usize::from(*pointer)..)?.to_vec();
        } else if !self.0.is_empty() {
            self.0.extend(payload);
        }
        let length = 3 + twelve_bits(self.0.get(1..)?)?;
        self.0.get(..length)?;
        let mut section = std::mem::take(&mut self.0);
        section.truncate(length);
        let is_current = length >= 12 && crc(&section) == 0 && section[5] & 1 == 1;
        section.truncate(length.saturating_sub(4));
        is_current.then_some(section)
    }
}

fn twelve_bits(bytes: &[u8]) -> Option<usize> {
    Some(usize::from(u16::from_be_bytes(*bytes.first_chunk()?) & 0xfff))
}

pub(super) fn pid_at(bytes: &[u8]) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.first_chunk()?) & 0x1fff)
}

/// The PID of the first program's PMT.
pub(super) fn read_pat(section: &[u8]) -> Option<u16> {
    let programs = section.get(8..).filter(|_| section[0] == PAT_TABLE)?;
    pid_at(&programs.chunks_exact(4).find(|program| program[..2] != [0, 0])?[2..])
}

/// The content of a PMT.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Streams {
    pub pcr_pid: u16,
    pub known: Vec<(Codec, u16)>,
    pub unknown_types: Vec<u8>,
}

pub(super) fn read_pmt(section: &[u8]) -> Option<Streams> {
    let body = section.get(8..).filter(|_| section[0] == PMT_TABLE)?;
    let mut streams = Streams { pcr_pid: pid_at(body)?, ..Streams::default() };
    let mut rest = body.get(4 + twelve_bits(body.get(2..)?)?..)?;
    while let [stream_type, entry @ ..] = rest {
        match STREAM_TYPES.iter().find(|(_, own)| own == stream_type) {
            Some((codec, _)) => streams.known.push((*codec, pid_at(entry)?)),
            None => streams.unknown_types.push(*stream_type),
        }
        rest = entry.get(4 + twelve_bits(entry.get(2..)?)?..)?;
    }
    Some(streams)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{Mode, Profile};

    fn hex(bytes: &[u8]) -> String {
        bytes.iter().map(|byte| format!("{byte:02X}")).collect()
    }

    #[test]
    fn tables_have_the_bytes_that_android_sends() {
        let video = Some(VideoFormat::new(Mode::MANDATORY, Profile::ConstrainedBaseline));
        let formats = Formats { video, audio: Some(AudioFormat::MANDATORY) };
        let program = Program { formats, protected: false, lpcm_descriptor: true };
        assert_eq!(crc(b"123456789"), 0x0376_e6e7);
        assert_eq!(hex(&pat()), "00B00D0000C300000001E1002DF65295");
        assert_eq!(
            hex(&pmt(&program, 1)),
            "02B0250001C30000F000F0001BF011F00A280442C01F3F2A027E1F83F100F0048302462F914C0F26"
        );
        assert!(
            hex(&pmt(&Program { protected: true, ..program }, 1)).contains("F00705054844435020")
        );
        assert!(
            hex(&pmt(&Program { lpcm_descriptor: false, ..program }, 1)).contains("83F100F000")
        );
    }

    #[test]
    fn a_section_is_gathered_across_packets_and_checked() {
        let (mut buffer, mut table) = (SectionBuffer::default(), pat());
        assert_eq!(buffer.push(true, &[&[1, 0xaa], &table[..5]].concat()), None);
        assert_eq!(buffer.push(false, &table[5..]).as_deref().and_then(read_pat), Some(PMT_PID));
        table[10] ^= 1;
        assert_eq!(buffer.push(true, &[&[0], &table[..]].concat()), None);
    }
}
