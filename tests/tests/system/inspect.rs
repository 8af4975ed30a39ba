//! `wfd-sink inspect`, on captures that dumpcap takes and editcap converts.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{FFMPEG, NAMESPACES, Scene, until};

const WIRESHARK: &str = "command -v tshark && command -v editcap && command -v mergecap";
const COUNTS: [&str; 5] = ["mode", "frames", "packets", "packets_lost", "transport"];

fn inspect(scene: &Scene, arguments: &str) -> Value {
    serde_json::from_str(&scene.text(&format!("wfd-sink inspect --json {arguments}"))).unwrap()
}

/// Captures a session into `all.pcapng`, and returns the sink's summary.
fn capture(
    scene: &Scene,
    how: &str,
    host: &str,
    source_options: &str,
    sink_options: &str,
) -> Value {
    let mut dumpcap = scene.start(&format!("dumpcap -q -B 32 {how} -w all.pcapng"));
    dumpcap.wait_for("File: ");
    let source = scene.start(&format!(
        "wfd-source listen {host}:7236 --video test --audio test --mode 640x360p30 {source_options}"
    ));
    let mut sink = scene.sink(source.address(), &format!("--record sink.ts {sink_options}"));
    sink.wait_for_more("frames", 10);
    sink.signal(Signal::SIGINT);
    let summary = sink.succeed();
    until(
        || scene.command("wfd-sink inspect all.pcapng").output().unwrap().stdout,
        |text| String::from_utf8_lossy(text).contains("M8"),
    );
    dumpcap.signal(Signal::SIGINT);
    dumpcap.exit_status();
    summary
}

#[test]
fn it_agrees_with_the_sink_on_every_transport_and_link_layer() {
    needs!(NAMESPACES, WIRESHARK);
    for (how, host, codec, transport) in [
        ("-i lo", "127.0.0.1", "h265", "udp"),
        ("-i any -y LINUX_SLL", "[::1]", "h264", "tcp"),
        ("-i any -y LINUX_SLL2", "127.0.0.1", "h264", "interleaved"),
    ] {
        let mut scene = Scene::new();
        let _holder = scene.isolate();
        let summary = capture(
            &scene,
            how,
            host,
            &format!("--video-codec {codec}"),
            &format!("--transport {transport}"),
        );
        let found = inspect(&scene, "all.pcapng --extract out.ts");
        assert!(
            fs::read(scene.path("out.ts"))
                .unwrap()
                .starts_with(&fs::read(scene.path("sink.ts")).unwrap())
        );
        assert!(
            ["mode", "transport", "packets_lost", "video_codec"]
                .iter()
                .all(|key| found[key] == summary[key]),
            "{found}"
        );
        let ladder: Vec<_> = found["messages"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|message| message["message"].as_str())
            .collect();
        assert_eq!(
            (ladder[..7].join(" "), ladder.last()),
            ("M1 M2 M3 M4 M5 M6 M7".into(), Some(&"M8"))
        );
        assert_eq!(found["causes"], serde_json::json!([]));
        assert_eq!(inspect(&scene, "out.ts")["mode"], "640x360p30");

        scene.output("editcap all.pcapng late.pcapng 1-40");
        let late = inspect(&scene, "late.pcapng");
        assert!(
            late["frames"].as_u64() > Some(5)
                && late["packets_lost"] == 0
                && late["transport"] == transport,
            "{late}"
        );
    }
}

/// A classic pcap file of Ethernet, with a VLAN tag in each packet.
fn with_vlan(pcap: &[u8]) -> Vec<u8> {
    let (mut tagged, mut rest) = (pcap[..24].to_vec(), &pcap[24..]);
    while !rest.is_empty() {
        let length = u32::from_ne_bytes(rest[8..12].try_into().unwrap());
        let (packet, longer) = (&rest[16..][..length as usize], (length + 4).to_ne_bytes());
        tagged.extend(
            [&rest[..8], &longer, &longer, &packet[..12], &[0x81, 0, 0, 7], &packet[12..]].concat(),
        );
        rest = &rest[16 + packet.len()..];
    }
    tagged
}

#[test]
fn it_reads_captures_as_people_take_them_and_names_their_faults() {
    needs!(NAMESPACES, WIRESHARK, FFMPEG);
    let mut scene = Scene::new();
    let _holder = scene.isolate();
    capture(&scene, "-i lo", "127.0.0.1", "", "--rtp-port 19000");
    let whole = inspect(&scene, "all.pcapng --extract out.ts");
    let media = scene.text("tshark -r all.pcapng -Y 'udp.dstport==19000 && udp.length>200 && !icmp' -T fields -e frame.number");
    let media: Vec<_> = media.lines().collect();
    assert_eq!(whole["packets"], media.len());
    assert_eq!(
        whole["frames"].to_string(),
        scene.probe("-count_packets out.ts", 'v', "nb_read_packets").trim_end_matches(',')
    );

    for line in [
        "editcap -F pcap all.pcapng plain",
        "editcap -F nsecpcap all.pcapng nano",
        "editcap -C 14 -T rawip all.pcapng raw",
        "mergecap -w twice all.pcapng all.pcapng",
        "gzip -k plain",
    ] {
        scene.output(line);
    }
    let plain = fs::read(scene.path("plain")).unwrap();
    fs::write(scene.path("vlan"), with_vlan(&plain)).unwrap();
    for file in ["plain", "nano", "raw", "twice", "plain.gz", "vlan", "- < plain"] {
        let found = inspect(&scene, file);
        assert!(
            COUNTS.iter().chain(&["causes"]).all(|key| found[key] == whole[key]),
            "{file}: {found}"
        );
    }

    fs::write(scene.path("cut"), &plain[..(plain.len() / 2) | 1]).unwrap();
    assert!(inspect(&scene, "cut")["packets"].as_u64() > Some(5));
    scene.output(&format!("editcap all.pcapng lossy {}", media[20..23].join(" ")));
    assert_eq!(inspect(&scene, "lossy")["packets_lost"], 3);
    scene.output("editcap -s 96 all.pcapng snapped");
    scene.output("tshark -r all.pcapng -Y tcp -w silent");
    scene.output("editcap -r all.pcapng stuck 1-12");
    scene.output("editcap -r all.pcapng early 1-60");
    scene.output("editcap -t 5 all.pcapng later 1-60");
    scene.output("mergecap -w halting early later");
    scene.output("tshark -r all.pcapng -Y 'tcp.flags == 2' -w knocking");
    for (file, cause) in [
        ("lossy", "packets were lost"),
        ("snapped", "snap length"),
        ("silent", "no media follows"),
        ("stuck", "goes no further"),
        ("halting", "the media stops"),
        ("knocking", "nothing answers"),
    ] {
        assert!(
            inspect(&scene, file)["causes"][0].as_str().is_some_and(|text| text.contains(cause)),
            "{file}: {}",
            inspect(&scene, file)
        );
    }
    scene.start("wfd-sink inspect plain --extract out.ts").fail(&["cannot write", "exists"]);
    scene.start("wfd-sink inspect /etc/passwd").fail(&["neither pcap"]);

    for seed in 0..30 {
        let (mut random, mut damaged) = (fastrand::Rng::with_seed(seed), plain.clone());
        (0..40).for_each(|_| {
            damaged[24 + random.usize(..plain.len() - 24) / random.usize(1..20)] = random.u8(..)
        });
        fs::write(scene.path("damaged"), damaged).unwrap();
        assert!(inspect(&scene, "damaged")["packets"].is_u64(), "seed {seed}");
    }
}
