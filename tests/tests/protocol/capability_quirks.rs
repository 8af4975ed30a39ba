//! What real devices ask and answer in M3 and M4.

use wfd_protocol::format::{AudioCodec, Mode, Profile, VideoFormat};
use wfd_protocol::session::sink;
use wfd_tests::Side::{Sink, Source};
use wfd_tests::{Pair, Wire};

use crate::{PLAYING, assert_failed, plays};

const PORTS: &str = "wfd_client_rtp_ports: RTP/AVP/UDP;unicast 19000 0 mode=play";
const AUDIO: &str = "wfd_audio_codecs: LPCM 00000003 00, AAC 00000001 00";

fn is_offer(wire: &Wire) -> bool {
    wire.from == Sink && wire.has("wfd_client_rtp_ports")
}

/// An R1 line: native, preferred, profile and level, then the three masks, then the maximum size.
fn video(head: &str, masks: &str, maximum: &str) -> String {
    format!("wfd_video_formats: {head} {masks} 00 0000 0000 00 {maximum}")
}

fn offering(lines: &[&str]) -> impl FnMut(&mut Wire) + use<> {
    let body = lines.join("\r\n") + "\r\n";
    move |wire| {
        if is_offer(wire) {
            wire.body.clone_from(&body);
        }
    }
}

#[track_caller]
fn chosen_from(video: &str) -> VideoFormat {
    plays(offering(&[video, AUDIO, PORTS])).agreement().unwrap().formats.video.unwrap()
}

fn answers_to(names: &[&str]) -> String {
    let questions = names.join("\r\n") + "\r\n";
    let pair = plays(move |wire| {
        if wire.head.starts_with("GET_") && !wire.body.is_empty() {
            wire.body += &questions;
        }
    });
    pair.sent(Sink, "wfd_client_rtp_ports")[0].body.clone()
}

const HD: &str = "000001FF 00000000 00000000";
const FULL_HD: Mode = Mode::progressive(1920, 1080, 60);

#[test]
fn windows_asks_for_vendor_names_and_sets_some() {
    let real = [
        "microsoft_format_change_capability",
        "microsoft_latency_management_capability",
        "microsoft_rtcp_capability",
    ];
    let unreal = [
        "microsoft_cursor",
        "microsoft_color_space_conversion",
        "intel_sink_device_URL",
        "wfd_3d_video_formats",
    ];
    let answers = answers_to(
        &[&real[..], &unreal, &["intel_sink_version", "intel_sink_model_name"]].concat(),
    );
    assert!(
        real.iter().all(|name| answers.contains(&format!("{name}: supported\r\n"))),
        "{answers}"
    );
    assert!(unreal.iter().all(|name| answers.contains(&format!("{name}: none\r\n"))), "{answers}");
    assert!(
        answers.contains("wfd_idr_request_capability: 1\r\n") && answers.contains("sw_version="),
        "{answers}"
    );
    let pair = plays(|wire| {
        wire.body =
            wire.body.replace("wfd_presentation_URL", "intel_topology: 1\r\nwfd_presentation_URL")
    });
    assert!(pair.sent(Sink, "303").iter().all(|wire| !wire.head.contains("303 ")));
}

#[test]
fn a_phone_wants_its_own_names_answered() {
    assert!(
        answers_to(&["wfd_sec_rotation", "wfd_sec_tv_name"])
            .ends_with("wfd_sec_rotation: none\r\nwfd_sec_tv_name: none\r\n")
    );
}

#[test]
fn a_sink_leaves_names_out_and_adds_others() {
    plays(offering(&["vendor_thing: 1", &video("00 00 01 10", HD, "none none"), PORTS, AUDIO]));
}

#[test]
fn reserved_bits_are_set() {
    assert_eq!(
        chosen_from(&video("00 00 01 10", "00000021 20000000 FFFFF000", "none none")).mode,
        Mode::progressive(1280, 720, 30)
    );
}

#[test]
fn the_native_mode_is_not_in_the_mask() {
    assert_eq!(
        chosen_from(&video("40 00 01 10", "00000021 00000000 00000000", "none none")).mode,
        Mode::progressive(1280, 720, 30)
    );
}

#[test]
fn the_level_is_too_low_for_the_mask() {
    let format = chosen_from(&video("00 00 01 01", "00000100 00000000 00000000", "none none"));
    assert_eq!((format.mode, format.level.tenths()), (FULL_HD, 42));
}

#[test]
fn the_maximum_size_is_wrong_or_comes_without_a_preferred_mode() {
    assert_eq!(chosen_from(&video("00 01 01 10", HD, "0500 02D0")).mode, FULL_HD);
    assert_eq!(chosen_from(&video("00 00 01 10", HD, "0780 0438")).mode, FULL_HD);
}

#[test]
fn a_tablet_plays_more_than_it_offers() {
    let forced = Mode::progressive(1920, 1200, 30);
    let mut pair = Pair::new(|source, _| source.preferences.mode = Some(forced));
    pair.tamper(offering(&[
        &video("00 00 01 01", "00000001 00000000 00000000", "none none"),
        AUDIO,
        PORTS,
    ]))
    .run(1.0);
    assert_eq!(
        (pair.states(), pair.agreement().unwrap().formats.video.unwrap().mode),
        (PLAYING, forced)
    );
}

#[test]
fn the_mandatory_formats_are_missing() {
    let offer = [
        &*video("00 00 02 10", "00000080 00000000 00000000", "none none"),
        "wfd_audio_codecs: AAC 00000001 00",
        PORTS,
    ];
    let formats = plays(offering(&offer)).agreement().unwrap().formats;
    assert_eq!(
        (formats.video.unwrap().profile, formats.audio.unwrap().codec),
        (Profile::ConstrainedHigh, AudioCodec::Aac)
    );
}

#[test]
fn a_receiver_has_only_r2_lines() {
    let pair = plays(|wire| {
        if is_offer(wire) {
            ["wfd_video_formats", "wfdx_video_formats", "wfd_audio_codecs"]
                .into_iter()
                .for_each(|name| wire.set(name, None));
        }
    });
    let m4 = pair.sent(Source, "wfd_presentation_URL")[0];
    assert!(
        m4.has("wfd2_video_formats: ")
            && m4.has("wfd2_audio_codecs: ")
            && !m4.has("wfd_video_formats")
    );
}

#[test]
fn hex_case_and_spacing_vary_and_a_name_comes_twice() {
    let line = video("00  00 01 10", "000001fF  00000000 00000000", "none none");
    let pair = plays(offering(&[
        &line,
        AUDIO,
        "wfd_uibc_capability:input_category_list=HIDC ;port=none",
        PORTS,
        &line,
    ]));
    assert!(pair.sent(Source, "wfd_presentation_URL")[0].has(
        "wfd_video_formats: 00 00 01 10 00000100 00000000 00000000 00 0000 0000 00 none none\r\n"
    ));
}

#[test]
fn the_rtp_port_is_zero() {
    let mut pair = Pair::default();
    pair.tamper(offering(&[
        &video("00 00 01 10", HD, "none none"),
        AUDIO,
        &PORTS.replace("19000", "0"),
    ]));
    assert_failed(pair.run(1.0).source_ending(), &["M3", "port 0"]);
}

#[test]
fn the_second_port_is_the_first() {
    let pair = plays(|wire| wire.head = wire.head.replace("19000-19001", "19000-19000"));
    assert_eq!(pair.agreement().unwrap().destination.ports.rtcp, None);
}

#[test]
fn a_television_wants_content_protection_and_audio_in_m4() {
    let pair = plays(offering(&[&video("00 00 01 10", HD, "none none"), AUDIO, PORTS]));
    let m4 = pair.sent(Source, "wfd_presentation_URL")[0];
    assert!(
        m4.has("wfd_content_protection: none\r\n")
            && m4.has("wfd_audio_codecs: AAC 00000001 00\r\n")
    );
}

#[test]
fn one_adapter_wants_the_hdcp_question_and_one_television_does_not() {
    for asks in [true, false] {
        let mut pair = Pair::new(|source, _| source.asks_about_hdcp = asks);
        assert_eq!(
            pair.run(1.0).sent(Source, "GET_PARAMETER rtsp")[0].has("wfd_content_protection"),
            asks
        );
    }
    assert!(plays(|_| {}).sent(Source, "GET_PARAMETER rtsp")[0].has("wfd_content_protection"));
}

#[test]
fn an_offer_of_hdcp_is_not_a_demand() {
    assert_eq!(
        Pair::new(|_, sink| sink.capabilities.hdcp_port = Some(4444)).run(0.0).states(),
        PLAYING
    );
}

#[test]
fn windows_wants_a_cea_mode_however_small_the_sink() {
    let mut pair =
        Pair::new(|_, sink| sink.capabilities.max_mode = Some(Mode::progressive(320, 200, 10)));
    let offer = &pair.run(1.0).sent(Sink, "wfd_video_formats")[0].body;
    assert_eq!(offer.lines().next().unwrap().split(' ').nth(5), Some("00000001"), "{offer}");
}

#[test]
fn windows_changes_the_mode_after_play_without_timing() {
    let mut pair = plays(|_| {});
    let body = video("00 00 01 01", "00000000 00000008 00000000", "none none") + "\r\n";
    let m4 = Wire { from: Source, head: "SET_PARAMETER * RTSP/1.0\r\nCSeq: 90\r\n".into(), body };
    let Some(sink::Action::Formats(formats)) =
        pair.inject(Source, m4.encode()).run(1.0).sink_actions.last()
    else {
        panic!("no change")
    };
    assert_eq!(formats.video.unwrap().mode, Mode::progressive(1024, 768, 60));
}

#[test]
fn no_common_format_names_what_the_sink_has() {
    let mut pair =
        Pair::new(|source, _| source.preferences.max_mode = Some(Mode::progressive(1280, 720, 30)));
    pair.tamper(offering(&[
        &video("00 00 01 10", "00000100 00000000 00000000", "none none"),
        AUDIO,
        PORTS,
    ]));
    assert_failed(
        pair.run(1.0).source_ending(),
        &["no common video format", "1920x1080p60", "--max-mode"],
    );
}

#[test]
fn a_speaker_whose_second_port_is_its_first_is_no_secondary_sink() {
    let pair = plays(offering(&[
        "wfd_video_formats: none",
        AUDIO,
        &PORTS.replace("19000 0", "19000 19000"),
    ]));
    assert!(pair.sent(Source, "wfd_presentation_URL")[0].has("streamid=0 none"));
}

#[test]
fn entries_that_each_name_several_profiles_stay_within_the_limit() {
    use wfd_protocol::params::{Dialect, VideoList};
    let value =
        format!("00 00 {}", [&*format!("03 10 {HD} 00 0000 0000 00 none none"); 30].join(", "));
    let list = VideoList::parse(Dialect::R1, &value).unwrap();
    assert_eq!(VideoList::parse(Dialect::R1, &list.to_string()), Some(list));
}

#[test]
fn key_frames_go_unasked_only_as_often_as_the_sink_may_need_them() {
    let seconds = |pair: Pair| pair.agreement().unwrap().key_frame_period.as_secs();
    let video = video("00 00 01 01", "00000001 00000000 00000000", "none none");
    assert_eq!(seconds(plays(offering(&[&video, PORTS]))), 2);
    assert_eq!(seconds(plays(offering(&[&video, PORTS, "wfd_idr_request_capability: 1"]))), 15);
    assert_eq!(seconds(plays(|_| ())), 3600);
}
