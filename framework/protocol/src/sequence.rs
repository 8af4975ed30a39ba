//! The parameter sets at the head of a key frame.

use h264_reader::Context;
use h264_reader::nal::pps::PicParameterSet;
use h264_reader::nal::sps::SeqParameterSet;
use h264_reader::nal::{Nal, RefNal};
use h264_reader::rbsp::{BitRead, BitReaderError};

use crate::elementary::nal_offsets;
use crate::format::{Size, VideoCodec};

/// The first NAL unit whose first byte is `wanted`, if another follows it.
fn find(unit: &[u8], wanted: impl Fn(u8) -> bool) -> Option<RefNal<'_>> {
    let mut starts = nal_offsets(unit).skip_while(|at| !wanted(unit[*at]));
    let nal = unit.get(starts.next()?..starts.next()? - 3)?;
    Some(RefNal::new(&nal[..=nal.iter().rposition(|byte| *byte != 0)?], &[], true))
}

fn h264_sps(unit: &[u8]) -> Option<SeqParameterSet> {
    SeqParameterSet::from_bits(find(unit, |first| first & 0x9f == 7)?.rbsp_bits()).ok()
}

pub(crate) fn h264_sets(unit: &[u8]) -> Option<(SeqParameterSet, PicParameterSet)> {
    let (sps, mut context) = (h264_sps(unit)?, Context::new());
    context.put_seq_param_set(sps.clone());
    let pps =
        PicParameterSet::from_bits(&context, find(unit, |first| first & 0x9f == 8)?.rbsp_bits());
    Some((sps, pps.ok()?))
}

/// H.265, 7.3.2.2, from the second byte of the header to the conformance window of 4:2:0.
fn h265_size(mut bits: impl BitRead) -> Result<Size, BitReaderError> {
    const PROFILE: u32 = 88;
    const LEVEL: u32 = 8;
    bits.skip(12, "")?;
    let layers = bits.read::<3, u32>("")?;
    bits.skip(1 + PROFILE + LEVEL, "")?;
    let mut of_layers = if layers > 0 { 2 * (8 - layers) } else { 0 };
    for _ in 0..layers {
        of_layers +=
            PROFILE * u32::from(bits.read_bit("")?) + LEVEL * u32::from(bits.read_bit("")?);
    }
    bits.skip(of_layers, "")?;
    let (_id, _chroma, width, height) =
        (bits.read_ue("")?, bits.read_ue("")?, bits.read_ue("")?, bits.read_ue("")?);
    let is_cropped = bits.read_bit("")?;
    let mut cropped = |length: u32| match is_cropped {
        true => Ok(length
            .saturating_sub(bits.read_ue("")?.saturating_add(bits.read_ue("")?).saturating_mul(2))),
        false => Ok::<_, BitReaderError>(length),
    };
    Ok(Size::new(cropped(width)?, cropped(height)?))
}

/// The visible size that a key frame's SPS states.
pub fn picture_size(codec: VideoCodec, unit: &[u8]) -> Option<Size> {
    match codec {
        VideoCodec::H264 => {
            h264_sps(unit)?.pixel_dimensions().ok().map(|(width, height)| Size::new(width, height))
        }
        VideoCodec::H265 => h265_size(find(unit, |first| first >> 1 == 33)?.rbsp_bits()).ok(),
    }
}
