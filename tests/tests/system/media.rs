//! What the source sends, as the sink records it.

use std::f64::consts::TAU;

use nix::sys::signal::Signal;
use wfd_protocol::format::{AudioCodec, Mode};
use wfd_protocol::ts::Codec;
use wfd_sink::Recording;

use crate::support::judge::{BARS, is_near, tone};
use crate::support::library::{sink, source};
use crate::support::{FFMPEG, NAMESPACES, Scene};

#[test]
fn every_transport_carries_every_codec() {
    needs!(FFMPEG);
    let scene = Scene::new();
    for (turn, transport) in ["udp", "tcp", "interleaved"].into_iter().enumerate() {
        for (step, video) in ["h264", "h265"].into_iter().enumerate() {
            let (audio, file) =
                (["aac", "ac3", "lpcm"][(turn + step) % 3], format!("{transport}-{video}.ts"));
            let options = format!("--audio test --video-codec {video} --audio-codec {audio}");
            let summary = scene.record(&file, &options, &format!("--transport {transport}"));
            let told = ["event", "transport", "video_codec", "audio_codec"]
                .map(|key| summary[key].as_str().unwrap());
            assert_eq!(told, ["summary", transport, video, audio]);
            assert!(
                summary["packets_lost"] == 0 && summary["audio_frames"].as_u64() > Some(5),
                "{summary}"
            );
            assert_eq!(
                scene.probe(&file, 'v', "codec_name"),
                if video == "h264" { "h264" } else { "hevc" }
            );
            // FFmpeg takes Wi-Fi Display's LPCM for another codec.
            if audio != "lpcm" {
                scene.assert_decodes(&file, "");
                assert!((7500.0..8700.0).contains(&tone(&scene.sound(&file))), "{file}");
            }
        }
    }
}

#[test]
fn the_stream_has_the_negotiated_profile_and_level() {
    needs!(FFMPEG);
    let scene = Scene::new();
    for (profile, idc, constraints, cabac) in [
        ("constrained-baseline", 66, "1100", 0),
        ("constrained-high", 100, "0011", 0),
        ("constrained-high-cabac", 100, "0011", 1),
        ("baseline", 66, "1100", 0),
        ("main", 77, "0100", 1),
        ("high", 100, "0000", 1),
    ] {
        let file = format!("{profile}.ts");
        scene.record(&file, &format!("--audio none --profile {profile} --bitrate 16M"), "");
        scene.assert_decodes(&file, "");
        let trace = scene.text(&format!(
            "ffmpeg -i {file} -c copy -frames:v 1 -bsf:v trace_headers -f null - 2>&1"
        ));
        let field = |name: &str| {
            trace
                .lines()
                .find(|line| line.contains(name))
                .unwrap()
                .rsplit(' ')
                .next()
                .unwrap()
                .to_owned()
        };
        let flags = [0, 1, 4, 5].map(|n| field(&format!("constraint_set{n}_flag"))).concat();
        let found = [
            field("profile_idc"),
            flags,
            field("entropy_coding_mode_flag"),
            field("level_idc"),
            field("max_num_reorder_frames"),
        ];
        assert_eq!(found.join(" "), format!("{idc} {constraints} {cabac} 32 0"), "{profile}");
    }
}

#[test]
fn modes_from_the_smallest_to_the_largest_are_sent_at_their_size() {
    needs!(FFMPEG);
    let scene = Scene::new();
    for mode in ["640x360p30", "854x480p30", "1366x768p30", "720x576i50", "4096x2160p24"] {
        assert_eq!(scene.record(mode, &format!("--audio none --mode {mode}"), "")["mode"], mode);
        assert!(mode.starts_with(&scene.probe(mode, 'v', "width,height").replace(',', "x")));
    }
}

#[test]
fn colours_arrive_within_a_few_levels() {
    needs!(FFMPEG);
    let scene = Scene::new();
    for codec in ["h264", "h265"] {
        scene.record(codec, &format!("--audio none --mode 640x480p60 --video-codec {codec}"), "");
        assert_eq!(
            scene.probe(codec, 'v', "color_range,color_space,color_transfer,color_primaries"),
            "tv,bt709,bt709,bt709"
        );
        let picture = scene.picture(codec);
        let bars = [0, 1, 2, 3].map(|n| picture[100 * 640 + 40 + 80 * n]);
        assert!(bars.into_iter().zip(BARS).all(|(a, b)| is_near(a, b)), "{codec}: {bars:?}");
    }
}

#[test]
fn lpcm_arrives_bit_exact_at_both_rates_in_a_session_without_video() {
    let scene = Scene::new();
    for (rate, layout) in [(44_100, 0x09), (48_000, 0x11)] {
        let file = format!("{rate}.ts");
        let summary = scene.record(
            &file,
            &format!("--video none --audio test --audio-codec lpcm --audio-rate {rate}"),
            "",
        );
        assert_eq!((&summary["video_codec"], &summary["frames"]), (&"none".into(), &0.into()));
        let units = scene.units(&file);
        assert!(units.iter().all(|unit| unit.codec == Codec::Audio(AudioCodec::Lpcm)
            && unit.data[..4] == [0xa0, 6, 0, layout]));
        let received: Vec<u8> = units.iter().flat_map(|unit| unit.data[4..].to_vec()).collect();
        let sine =
            |n: u64| (8192.0 * (TAU * (n * 440 % rate) as f64 / rate as f64).sin()).round() as i16;
        assert!(received.len() > 100_000);
        assert!(
            (0..)
                .flat_map(|n| sine(n).to_be_bytes().repeat(2))
                .zip(received)
                .all(|(sent, received)| sent == received)
        );
    }
}

#[test]
fn surround_sound_keeps_its_channels() {
    needs!(FFMPEG);
    let scene = Scene::new();
    for (codec, channels) in [("aac", 4), ("aac", 6), ("aac", 8), ("ac3", 4), ("ac3", 6)] {
        let file = format!("{codec}{channels}.ts");
        let summary = scene.record(
            &file,
            &format!("--video none --audio test --audio-codec {codec} --audio-channels {channels}"),
            "",
        );
        assert!(summary["audio_frames"].as_u64() > Some(5), "{summary}");
        scene.assert_decodes(&file, "");
        assert_eq!(scene.probe(&file, 'a', "codec_name,channels"), format!("{codec},{channels}"));
    }
}

#[test]
fn tshark_finds_nothing_wrong_in_a_session() {
    needs!(NAMESPACES, "command -v tshark");
    let mut scene = Scene::new();
    let _namespace = scene.isolate();
    let mut capture = scene.start("dumpcap -i lo -w session.pcapng");
    capture.wait_for("File: ");
    let source =
        scene.start("wfd-source listen 127.0.0.1:7236 --video test --audio test --max-mode 720p30");
    scene.sink(source.address(), "--rtp-port 19000 --duration 2.5").succeed();
    let read = "tshark -r session.pcapng -d tcp.port==7236,rtsp -d udp.port==19000,rtp -d udp.port==19001,rtcp -o mpeg_sect.verify_crc:TRUE";
    let matching = |filter: &str| {
        scene
            .command(&format!("{read} -Y '{filter}'"))
            .output()
            .unwrap()
            .stdout
            .split(|byte| *byte == b'\n')
            .count()
            - 1
    };
    crate::support::until(|| matching("rtsp.method == \"TEARDOWN\""), |count| *count == 1);
    capture.signal(Signal::SIGINT);
    capture.succeed();
    assert_eq!(
        matching(
            "_ws.malformed || mp2t.cc.drop || mpeg_sect.crc.status == 0 || _ws.expert.severity == error"
        ),
        0
    );
    for present in [
        "mpeg_sect.crc.status == 1",
        "mp2t.af.pcr",
        "mpeg-pes.pts",
        "rtcp.pt == 200",
        "rtcp.pt == 201",
    ] {
        assert!(matching(present) > 1, "{present}");
    }
}

#[test]
fn a_recording_gets_key_frames_to_seek_to() {
    let scene = Scene::new();
    let (display, at_source) = source(|builder| builder.mode(Mode::progressive(640, 360, 30)));
    let recording = Recording::create(scene.path("cast.ts")).unwrap();
    let _sink = sink(display.local_addr(), |builder| builder.record(recording));
    at_source.report(|report| report.counts.key_frames >= 2);
}
