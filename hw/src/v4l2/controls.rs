//! An encoder's controls. No driver has them all, so each may be refused.

use wfd_protocol::format::{Bitrate, Profile, VideoCodec};

use super::Node;
use super::sys::*;
use crate::VideoEncoding;

/// The levels of each codec, in the order of their menus.
const H264_LEVELS: [u8; 17] = [10, 9, 11, 12, 13, 20, 21, 22, 30, 31, 32, 40, 41, 42, 50, 51, 52];
const H265_LEVELS: [u8; 9] = [10, 20, 21, 30, 31, 40, 41, 50, 51];

/// Sets the first of these values that the driver takes.
fn set(node: &mut dyn Node, id: u32, values: impl IntoIterator<Item = u32>) {
    if !values.into_iter().any(|value| node.set_control(id, value as i32).is_ok()) {
        tracing::debug!("the encoder has no control {id:#x}, or none of its values fits");
    }
}

pub(super) fn set_bitrate(node: &mut dyn Node, bitrate: Bitrate) {
    // venus keeps to its own peak of 2 Mbit/s otherwise.
    for id in [V4L2_CID_MPEG_VIDEO_BITRATE_PEAK, V4L2_CID_MPEG_VIDEO_BITRATE] {
        set(node, id, [bitrate.bits_per_second()]);
    }
}

pub(super) fn force_key_frame(node: &mut dyn Node) -> bool {
    node.set_control(V4L2_CID_MPEG_VIDEO_FORCE_KEY_FRAME, 1).is_ok()
}

/// From the wanted one down to those that any decoder of it can also decode. mtk-vcodec refuses
/// Constrained Baseline, and its Baseline keeps to it.
fn h264_profiles(profile: Profile) -> Vec<u32> {
    let better = match profile {
        Profile::ConstrainedHigh | Profile::ConstrainedHighCabac => &[
            v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_CONSTRAINED_HIGH,
            v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_HIGH,
        ][..],
        Profile::High => &[v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_HIGH],
        Profile::Main => &[v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_MAIN],
        _ => &[],
    };
    let plain = [
        v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_CONSTRAINED_BASELINE,
        v4l2_mpeg_video_h264_profile_V4L2_MPEG_VIDEO_H264_PROFILE_BASELINE,
    ];
    [better, &plain].concat()
}

pub(super) fn configure(node: &mut dyn Node, settings: VideoEncoding) {
    let format = settings.format;
    let period =
        (settings.key_frame_period.as_secs_f64() * f64::from(format.mode.frame_rate())) as u32;
    let levels = |menu: &[u8]| {
        (0..=menu.iter().rposition(|level| *level <= format.level.tenths()).unwrap_or(0) as u32)
            .rev()
    };
    if format.codec() == VideoCodec::H264 {
        set(node, V4L2_CID_MPEG_VIDEO_H264_PROFILE, h264_profiles(format.profile));
        set(node, V4L2_CID_MPEG_VIDEO_H264_LEVEL, levels(&H264_LEVELS));
        let has_cabac =
            matches!(format.profile, Profile::ConstrainedHighCabac | Profile::Main | Profile::High);
        set(node, V4L2_CID_MPEG_VIDEO_H264_ENTROPY_MODE, [has_cabac.into()]);
        set(node, V4L2_CID_MPEG_VIDEO_H264_I_PERIOD, [period]);
        // s5p-mfc begins with every quantiser at 1, which leaves its rate control no room.
        set(node, V4L2_CID_MPEG_VIDEO_H264_MAX_QP, [51]);
        set(node, V4L2_CID_MPEG_VIDEO_H264_I_FRAME_QP, [28]);
    } else {
        set(
            node,
            V4L2_CID_MPEG_VIDEO_HEVC_PROFILE,
            [v4l2_mpeg_video_hevc_profile_V4L2_MPEG_VIDEO_HEVC_PROFILE_MAIN],
        );
        set(node, V4L2_CID_MPEG_VIDEO_HEVC_LEVEL, levels(&H265_LEVELS));
        set(
            node,
            V4L2_CID_MPEG_VIDEO_HEVC_REFRESH_TYPE,
            [v4l2_cid_mpeg_video_hevc_refresh_type_V4L2_MPEG_VIDEO_HEVC_REFRESH_IDR],
        );
        set(node, V4L2_CID_MPEG_VIDEO_HEVC_REFRESH_PERIOD, [period]);
        set(node, V4L2_CID_MPEG_VIDEO_HEVC_MAX_QP, [51]);
    }
    for (id, value) in [
        (V4L2_CID_MPEG_VIDEO_GOP_SIZE, period),
        (V4L2_CID_MPEG_VIDEO_B_FRAMES, 0),
        (V4L2_CID_MPEG_VIDEO_FRAME_RC_ENABLE, 1),
        (
            V4L2_CID_MPEG_VIDEO_BITRATE_MODE,
            v4l2_mpeg_video_bitrate_mode_V4L2_MPEG_VIDEO_BITRATE_MODE_CBR,
        ),
        (
            V4L2_CID_MPEG_VIDEO_HEADER_MODE,
            v4l2_mpeg_video_header_mode_V4L2_MPEG_VIDEO_HEADER_MODE_JOINED_WITH_1ST_FRAME,
        ),
        (V4L2_CID_MPEG_VIDEO_REPEAT_SEQ_HEADER, 1),
        (V4L2_CID_MPEG_VIDEO_PREPEND_SPSPPS_TO_IDR, 1),
    ] {
        set(node, id, [value]);
    }
    set_bitrate(node, settings.bitrate);
    // In kilobytes: a tenth of a second, which bounds the time that a key frame takes.
    set(node, V4L2_CID_MPEG_VIDEO_VBV_SIZE, [settings.bitrate.bits_per_second().div_ceil(80_000)]);
}
