//! H.264 pictures that repeat the last one, written without an encoder.
//!
//! An encoder takes milliseconds to find that nothing has changed. The answer is always the same
//! dozen bytes: one slice in which every macroblock is skipped. Each takes a `frame_num`, which the
//! encoder knows nothing of, so its later pictures are renumbered up to the next IDR.

use std::io;

use h264_reader::nal::sps::{FrameMbsFlags, PicOrderCntType};
use h264_reader::rbsp::{BitWrite, BitWriter};

use crate::elementary::nal_offsets;
use crate::sequence::h264_sets;

const DELIMITER_AND_SLICE_HEADER: [u8; 11] = [0, 0, 0, 1, 0x09, 0x30, 0, 0, 0, 1, 0x41];
const P_IN_EVERY_SLICE: u32 = 5;

/// Follows a stream of reference P pictures from one IDR picture on.
#[derive(Debug)]
pub struct Repeater {
    number_bits: u32,
    macroblocks: u32,
    controls_deblocking: bool,
    last_number: u32,
}

impl Repeater {
    /// `None` if the stream uses a tool that would make the slice any other, such as CABAC.
    pub fn after(key_frame: &[u8]) -> Option<Self> {
        let (sps, pps) = h264_sets(key_frame)?;
        let is_plain = matches!((&sps.pic_order_cnt, &sps.frame_mbs_flags), (PicOrderCntType::TypeTwo, FrameMbsFlags::Frames))
            && sps.max_num_ref_frames == 1
            // No longer, so that a number of zeros can never look like a start code.
            && sps.log2_max_frame_num() <= 8
            && pps.pic_parameter_set_id.id() == 0
            && pps.slice_groups.is_none()
            && !(pps.entropy_coding_mode_flag || pps.weighted_pred_flag || pps.redundant_pic_cnt_present_flag);
        is_plain.then(|| Self {
            number_bits: sps.log2_max_frame_num().into(),
            macroblocks: sps.pic_size_in_map_units(),
            controls_deblocking: pps.deblocking_filter_control_present_flag,
            last_number: 0,
        })
    }

    fn next_number(&mut self) -> u32 {
        self.last_number = (self.last_number + 1) % (1 << self.number_bits);
        self.last_number
    }

    /// H.264, 7.3.3 and 7.3.4.
    fn write_slice(&mut self, mut bits: impl BitWrite) -> io::Result<()> {
        let (first_macroblock, parameter_set) = (0, 0);
        [first_macroblock, P_IN_EVERY_SLICE, parameter_set]
            .into_iter()
            .try_for_each(|value| bits.write_ue(value))?;
        bits.write_var(self.number_bits, self.next_number())?;
        // No other count of references, no reordering, no marking and no change of quantiser.
        bits.write::<3, u8>(0)?;
        bits.write_se(0)?;
        if self.controls_deblocking {
            bits.write_ue(1)?;
        }
        bits.write_ue(self.macroblocks)?;
        bits.write_rbsp_trailing_bits()
    }

    /// The next access unit, as a repeat.
    pub fn repeat(&mut self) -> Vec<u8> {
        let mut unit = DELIMITER_AND_SLICE_HEADER.to_vec();
        self.write_slice(BitWriter::new(&mut unit)).expect("each value fits its field");
        unit
    }

    /// Makes the encoder's P picture the next access unit.
    pub fn renumber(&mut self, unit: &mut [u8]) {
        let (number, mask) = (self.next_number(), (1_u128 << self.number_bits) - 1);
        let slices: Vec<usize> = nal_offsets(unit).filter(|at| unit[*at] & 0x1f == 1).collect();
        for at in slices {
            let (head, mut bytes) = (&mut unit[at + 1..], [0; 16]);
            let length = head.len().min(bytes.len());
            bytes[..length].copy_from_slice(&head[..length]);
            let word = u128::from_be_bytes(bytes);
            // The number follows three Exp-Golomb codes.
            let start = (0..3).fold(0, |at, _| at + 2 * (word << at).leading_zeros().min(17) + 1);
            let shift = u128::BITS - start - self.number_bits;
            let word = word & !(mask << shift) | u128::from(number) << shift;
            head[..length].copy_from_slice(&word.to_be_bytes()[..length]);
        }
    }
}
