//! M1 to M16 between our own two ends.

use wfd_protocol::format::{AudioCodec, Mode, Size, Transport};
use wfd_protocol::params::{Connector, Dialect, Edid, Latency, Route, TeardownCode};
use wfd_protocol::session::{Ending, PlayState, sink, source};
use wfd_protocol::{Failure, FailureKind, Step};
use wfd_tests::Side::{Sink, Source};
use wfd_tests::{Pair, Side};

use crate::{PLAYING, assert_failed, plays};

#[test]
fn set_up_is_m1_to_m7_in_order() {
    let pair = plays(|_| {});
    let requests =
        pair.transcript.iter().map(|(_, wire)| wire).filter(|wire| !wire.head.starts_with("RTSP"));
    let ladder: Vec<_> = requests
        .map(|wire| format!("{:?} {}", wire.from, wire.head.split(' ').next().unwrap()))
        .collect();
    let expected = "Source OPTIONS, Sink OPTIONS, Source GET_PARAMETER, Source SET_PARAMETER, \
                    Source SET_PARAMETER, Sink SETUP, Sink PLAY";
    assert_eq!(ladder[..7].join(", "), expected);
    assert_eq!(
        pair.agreement().unwrap().formats.to_string(),
        "1920x1080p60 h264 constrained-baseline 4.2, aac 48 kHz 2 channels"
    );
    assert!(pair.sink_actions.contains(&sink::Action::Latency(Latency::Low)));
}

#[test]
fn every_mode_of_every_table_can_be_agreed_on() {
    for mode in Dialect::ALL.into_iter().flat_map(Dialect::modes) {
        let mut pair = Pair::new(|source, _| source.preferences.mode = Some(mode));
        assert_eq!(pair.run(1.0).states(), PLAYING, "{mode}");
        let heard = |action: &sink::Action| matches!(action, sink::Action::Formats(formats) if formats.video.unwrap().mode == mode);
        assert!(pair.sink_actions.iter().any(heard), "{mode}");
    }
}

#[test]
fn either_end_pauses_or_goes_into_standby_and_either_wakes_it() {
    let set_playing = |pair: &mut Pair, side, playing| match side {
        Source => pair.source.set_playing(playing, pair.now),
        Sink => pair.sink.set_playing(playing, pair.now),
    };
    let mut pair = plays(|_| {});
    for (stopper, waker) in [(Source, Source), (Source, Sink), (Sink, Source), (Sink, Sink)] {
        for state in [PlayState::Paused, PlayState::Standby] {
            match (state, stopper) {
                (PlayState::Paused, _) => set_playing(&mut pair, stopper, false),
                (_, Source) => pair.source.standby(pair.now),
                (_, Sink) => pair.sink.standby(pair.now),
            }
            assert_eq!(pair.run(300.0).states(), [Some(state); 2]);
            set_playing(&mut pair, waker, true);
            assert_eq!(pair.run(1.0).states(), PLAYING);
        }
    }
}

#[test]
fn either_end_tears_down_and_both_know_who_did() {
    let endings = |by_source: bool, by_sink: bool| {
        let mut pair = plays(|_| {});
        by_source.then(|| pair.source.teardown(pair.now));
        by_sink.then(|| pair.sink.teardown(pair.now));
        pair.run(5.0);
        [pair.source_ending().cloned().unwrap(), pair.sink_ending().cloned().unwrap()]
    };
    assert_eq!(endings(true, false), [Ending::Local, Ending::ByPeer]);
    assert_eq!(endings(false, true), [Ending::ByPeer, Ending::Local]);
    assert_eq!(endings(true, true), [Ending::Local, Ending::Local]);
}

#[test]
fn a_sinks_reason_for_leaving_reaches_the_source() {
    let mut pair = plays(|_| {});
    let failure =
        Failure::new(FailureKind::Device, Step::Streaming, "the disk is full", "free some");
    pair.sink.fail(failure, TeardownCode::LOCAL_FAULT, pair.now);
    assert_failed(pair.run(1.0).source_ending(), &["while streaming", "the disk is full"]);
}

#[test]
fn an_early_play_is_answered_when_the_pipeline_is_ready() {
    let mut pair = Pair::default();
    pair.is_slow = true;
    assert_eq!(pair.run(8.0).states(), [None; 2]);
    pair.source.playing(pair.now);
    assert_eq!(pair.run(0.0).states(), PLAYING);
}

#[test]
fn route_connector_and_key_frame_requests_arrive() {
    let mut pair = plays(|_| {});
    pair.sink.route_audio(Route::Secondary, pair.now);
    assert_eq!(pair.run(1.0).sent(Source, "303 See Other").len(), 1);
    pair.source.set_has_secondary(true);
    pair.sink.route_audio(Route::Secondary, pair.now);
    pair.sink.set_display(Some(Connector::HDMI), None, pair.now);
    pair.sink.request_key_frame(pair.now);
    let expected = [
        source::Action::Route(Route::Secondary),
        source::Action::Connector(Some(Connector::HDMI)),
        source::Action::KeyFrame,
    ];
    assert!(pair.run(1.0).source_actions.ends_with(&expected));
}

#[test]
fn a_new_screen_size_is_announced_with_its_timing() {
    let mut pair = plays(|_| {});
    pair.source.picture_resized(Size::new(1280, 720), pair.now);
    pair.run(1.0);
    // 120 s, the 150 ms of notice and the 100 ms of lead, in ticks, in the top 33 of 40 bits.
    assert_eq!(
        pair.sent(
            Source,
            &format!("wfd_av_format_change_timing: {:010X}", (120_250_u64 * 90) << 7)
        )
        .len(),
        1
    );
    let Some(source::Action::ChangeVideo(format, ..)) = pair.source_actions.last() else {
        panic!("no change")
    };
    assert_eq!(format.mode, Mode::progressive(1280, 720, 60));
}

#[test]
fn the_sinks_edid_holds_the_mode_down_to_its_panel() {
    let mut edid = [0; 128];
    edid[1..7].fill(0xff);
    edid[54..62].copy_from_slice(&[0x01, 0x1d, 0x00, 0x72, 0x51, 0xd0, 0x1e, 0x20]);
    let mut pair = Pair::new(|_, sink| sink.capabilities.edid = Edid::new(&edid));
    assert_eq!(
        pair.run(1.0).agreement().unwrap().formats.video.unwrap().mode,
        Mode::progressive(1280, 720, 60)
    );
}

#[test]
fn each_303_brings_a_plainer_format_down_to_the_mandatory_one() {
    let mut is_refused = false;
    let pair = plays(move |wire| {
        if wire.has("wfd_presentation_URL") {
            is_refused =
                !wire.has("wfd_video_formats: 00 00 01 01 00000001 ") || !wire.has("LPCM 00000002");
        } else if wire.from == Sink && std::mem::take(&mut is_refused) {
            wire.head = wire.head.replace("200 OK", "303 See Other");
        }
    });
    let formats = pair.agreement().unwrap().formats;
    assert_eq!(
        (formats.video.unwrap().mode, formats.audio.unwrap().codec),
        (Mode::MANDATORY, AudioCodec::Lpcm)
    );
}

#[test]
fn the_sink_refuses_what_it_cannot_play_with_its_reasons() {
    let mut pair = Pair::default();
    pair.tamper(|wire| {
        if wire.has("wfd_presentation_URL") {
            wire.set("wfd_content_protection", Some("HDCP2.1 port=4444"));
            wire.set("wfd2_audio_codecs", Some("DTS 00000001 00"));
        }
    });
    let refusal = pair.run(1.0).sent(Sink, "303 See Other")[0];
    assert_eq!(refusal.body, "wfd2_audio_codecs: 415\r\nwfd_content_protection: 404\r\n");
}

#[test]
fn each_refusal_has_its_status_and_the_session_goes_on() {
    let cases: [(Side, &str, &str); 9] = [
        (Sink, "DESCRIBE * RTSP/1.0\r\nCSeq: 90", "405"),
        (Source, "PLAY * RTSP/1.0\r\nCSeq: 90", "405"),
        (Sink, "PAUSE * RTSP/1.0\r\nCSeq: 90\r\nSession: other", "454"),
        (Sink, "OPTIONS * RTSP/2.0\r\nCSeq: 90", "505"),
        (Source, "OPTIONS * RTSP/1.0\r\nCSeq: 90\r\nRequire: org.example", "551"),
        (Sink, "OPTIONS * RTSP/1.0", "400"),
        (Sink, "SET_PARAMETER * RTSP/1.0\r\nCSeq: 90\r\nContent-Length: 99999999999", "413"),
        (
            Source,
            "SET_PARAMETER * RTSP/1.0\r\nCSeq: 90\r\nContent-Length: 25\r\n\r\nwfd_trigger_method: SETUP",
            "455",
        ),
        (
            Source,
            "SET_PARAMETER * RTSP/1.0\r\nCSeq: 90\r\nContent-Length: 25\r\n\r\nwfd_trigger_method: DANCE",
            "303",
        ),
    ];
    for (from, request, status) in cases {
        let mut pair = plays(|_| {});
        pair.inject(from, format!("{request}\r\n\r\n")).run(60.0);
        assert_eq!(
            pair.sent(if from == Sink { Source } else { Sink }, &format!("RTSP/1.0 {status}"))
                .len(),
            1,
            "{request}"
        );
        assert_eq!(pair.states(), PLAYING, "{request}");
    }
    let mut pair = Pair::default();
    pair.tamper(|wire| wire.set("Transport", Some("RTP/SAVP/SCTP;multicast")));
    assert_failed(pair.run(1.0).sink_ending(), &["M6", "461"]);
}

#[test]
fn a_flood_of_messages_ends_the_session_and_says_so() {
    let mut pair = plays(|_| {});
    pair.inject(Sink, "GET_PARAMETER * RTSP/1.0\r\nCSeq: 1\r\n\r\n".repeat(600));
    assert_failed(pair.run(0.0).source_ending(), &["100 a second"]);
}

#[test]
fn either_end_switches_the_transport_but_only_with_one_of_ours() {
    let mut pair = plays(|_| {});
    pair.source.switch_transport(Transport::Tcp, pair.now);
    assert_eq!(pair.run(1.0).sink_actions.last(), Some(&sink::Action::Transport(Transport::Tcp)));
    pair.sink.switch_transport(Transport::Udp, pair.now);
    assert_eq!(pair.run(1.0).sink_actions.last(), Some(&sink::Action::Transport(Transport::Udp)));

    let mut pair = plays(|wire| wire.body = wire.body.replace("wfdrs_", "other_"));
    pair.source.switch_transport(Transport::Tcp, pair.now);
    pair.sink.switch_transport(Transport::Tcp, pair.now);
    assert!(
        pair.run(1.0)
            .transcript
            .iter()
            .all(|(_, wire)| !(wire.has("SET_PARAMETER rtsp") && wire.has("wfdrs_")))
    );
}

#[test]
fn hdcp_holds_the_trigger_and_is_never_advertised_without_a_provider() {
    let mut pair = Pair::new(|source, sink| {
        (source.has_hdcp, sink.capabilities.hdcp_port) = (true, Some(4444))
    });
    assert!(pair.run(45.0).sent(Source, "wfd_trigger_method").is_empty());
    assert!(pair.source_actions.contains(&source::Action::Authenticate(4444)));
    pair.source.authenticated(pair.now);
    assert_eq!(pair.run(1.0).states(), PLAYING);
    assert!(plays(|_| {}).transcript.iter().all(|(_, wire)| !wire.has("HDCP")));
}

#[test]
fn a_source_that_leaves_after_a_refusal_has_failed_and_one_that_goes_on_plays() {
    for (trigger, plays) in [("TEARDOWN", false), ("SETUP", true)] {
        let mut pair = Pair::default();
        pair.tamper(move |wire| {
            if wire.has("wfd_presentation_URL") {
                wire.set("wfd2_audio_codecs", Some("DTS 00000001 00"));
            }
            wire.head = wire.head.replace("303 See Other", "200 OK");
            wire.body = wire.body.replace("SETUP", trigger);
        });
        assert_eq!(pair.run(1.0).states() == PLAYING, plays);
        if !plays {
            assert_failed(pair.sink_ending(), &["M4", "before play", "415"]);
        }
    }
}

#[test]
fn interleaved_packets_after_a_refused_message_are_not_skipped() {
    let mut pair = plays(|_| {});
    let refused = format!("OPTIONS * RTSP/1.0\r\nLong: {}\r\n\r\n", "x".repeat(9000));
    pair.inject(Source, refused).inject(Source, *b"$\0").inject(Source, *b"\0\x02\x80\x21");
    assert_eq!(pair.run(60.0).states(), PLAYING);
}

#[test]
fn a_link_that_is_short_of_bits_gets_a_smaller_mode_until_it_has_them_again() {
    let mut pair = plays(|_| {});
    for (affordable, rate) in [(Some(30_000_000), 27_648_000), (None, 124_416_000)] {
        pair.source.afford(affordable, pair.now);
        let Some(source::Action::ChangeVideo(format, ..)) = pair.run(1.0).source_actions.last()
        else {
            panic!("no change")
        };
        assert_eq!(format.mode.pixel_rate(), rate, "{format}");
    }
}

#[test]
fn input_follows_the_sinks_devices_and_stays_off_once_the_source_says_so() {
    use wfd_protocol::uibc::{Capability, Devices};
    let mut pair = Pair::new(|source, _| source.asks_about_input = true);
    pair.abilities.input_port = Some(7000);
    assert!(pair.run(1.0).sent(Source, "wfd_uibc_setting").is_empty());
    let plugged = Capability { hidc: Devices::ALL, ..Capability::default() };
    pair.sink.set_input(plugged, pair.now);
    let agreed = Capability { port: Some(7000), ..plugged };
    assert_eq!(pair.run(1.0).sink_actions.last(), Some(&sink::Action::Input(agreed, true)));
    pair.source.enable_input(false, pair.now);
    pair.run(1.0);
    pair.sink.enable_input(true, pair.now);
    assert_eq!(pair.run(1.0).source_actions.last(), Some(&source::Action::Input(agreed, false)));
    assert_eq!(pair.sent(Source, "wfd_uibc_setting: 404").len(), 1);
}
