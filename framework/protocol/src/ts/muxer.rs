//! Access units to transport stream packets.

use bytes::{BufMut, BytesMut};

use super::{
    AUDIO_PID, AccessUnit, Codec, NULL_PID, PACKET, PAT_PID, PCR_PID, PMT_PID, Program, SYNC,
    VIDEO_PID, pes, psi,
};
use crate::time::Timestamp;

const PAYLOAD: usize = PACKET - 4;

/// One PID and its continuity counter.
struct Lane {
    pid: u16,
    counter: u8,
}

impl Lane {
    fn new(pid: u16) -> Self {
        Self { pid, counter: 0 }
    }

    /// Writes a packet whose payload is `head` and `body`, stuffed to size by an adaptation field.
    fn write(&mut self, starts: bool, head: &[u8], body: &[u8], out: &mut BytesMut) {
        let spare = PAYLOAD - head.len() - body.len();
        out.put_u8(SYNC);
        out.put_u16(u16::from(starts) << 14 | self.pid);
        out.put_u8(if spare == 0 { 0x10 } else { 0x30 } | self.counter);
        self.counter = (self.counter + 1) & 15;
        if spare > 0 {
            out.put_slice(&[spare as u8 - 1, 0][..spare.min(2)]);
            out.put_bytes(0xff, spare.saturating_sub(2));
        }
        out.put_slice(head);
        out.put_slice(body);
    }

    fn write_section(&mut self, section: &[u8], out: &mut BytesMut) {
        let mut payload = [0xff; PAYLOAD];
        payload[0] = 0;
        payload[1..=section.len()].copy_from_slice(section);
        self.write(true, &[], &payload, out);
    }
}

/// Writes one program. Each method appends whole packets to `out`.
pub struct Muxer {
    program: Program,
    version: u8,
    pat: Lane,
    pmt: Lane,
    video: Lane,
    audio: Lane,
}

impl Muxer {
    /// A muxer for this program.
    pub fn new(program: Program) -> Self {
        let [pat, pmt, video, audio] = [PAT_PID, PMT_PID, VIDEO_PID, AUDIO_PID].map(Lane::new);
        Self { program, version: 1, pat, pmt, video, audio }
    }

    /// What the PMT announces.
    pub fn program(&self) -> Program {
        self.program
    }

    /// Changes the program. The PMT's version rises if its content changes.
    pub fn set_program(&mut self, program: Program) {
        if psi::pmt(&program, 0) != psi::pmt(&self.program, 0) {
            self.version = self.version.wrapping_add(1);
        }
        self.program = program;
    }

    /// Writes the PAT and the PMT.
    pub fn write_tables(&mut self, out: &mut BytesMut) {
        self.pat.write_section(&psi::pat(), out);
        self.pmt.write_section(&psi::pmt(&self.program, self.version), out);
    }

    /// Writes a clock reference. Flag the first after a gap as `discontinuous`.
    pub fn write_clock(&self, now: Timestamp, discontinuous: bool, out: &mut BytesMut) {
        out.put_u8(SYNC);
        out.put_u16(PCR_PID);
        out.put_slice(&[0x20, PAYLOAD as u8 - 1, if discontinuous { 0x90 } else { 0x10 }]);
        out.put_uint(now.ticks() << 15 | 0x7e00, 6);
        out.put_bytes(0xff, PAYLOAD - 8);
    }

    /// Writes a null packet.
    pub fn write_padding(&self, out: &mut BytesMut) {
        Lane::new(NULL_PID).write(false, &[], &[0xff; PAYLOAD], out);
    }

    /// Writes one PES packet.
    pub fn write_unit(&mut self, unit: &AccessUnit, out: &mut BytesMut) {
        let lane = match unit.codec {
            Codec::Video(_) => &mut self.video,
            Codec::Audio(_) => &mut self.audio,
        };
        // HDCP wants whole cipher blocks in every packet but the last.
        let block = if unit.protection.is_some() { 16 } else { 1 };
        let header = pes::header(unit);
        let (mut head, mut rest) = (&header[..], &unit.data[..]);
        out.reserve((rest.len() / (PAYLOAD - 8) + 2) * PACKET);
        while !head.is_empty() || !rest.is_empty() {
            let room = PAYLOAD - head.len();
            let body;
            (body, rest) =
                rest.split_at(if rest.len() <= room { rest.len() } else { room - room % block });
            lane.write(!head.is_empty(), head, body, out);
            head = &[];
        }
    }
}
