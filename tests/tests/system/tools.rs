//! `doctor`, `status` and its relatives, `--report`, the settings file and `--help`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::support::{NAMESPACES, Scene, XVFB, until};

fn checks(scene: &Scene, line: &str) -> (Option<i32>, Vec<Value>) {
    let output = scene.command(line).output().unwrap();
    (
        output.status.code(),
        String::from_utf8_lossy(&output.stdout)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect(),
    )
}

fn failed(checks: &[Value]) -> Vec<&str> {
    let failed = checks.iter().filter(|check| check["status"] == "failed");
    failed
        .inspect(|check| assert!(check["command"].as_str() > Some("")))
        .map(|check| check["check"].as_str().unwrap())
        .filter(|name| *name != "firewall")
        .collect()
}

#[test]
fn doctor_names_what_is_missing_with_a_command_for_each() {
    needs!(XVFB);
    let mut scene = Scene::new();
    for (program, screen) in [("wfd-source", "capture"), ("wfd-sink", "display")] {
        let (status, found) =
            checks(&scene, &format!("{program} doctor --json --interface absent0"));
        assert_eq!(status, Some(1));
        assert_eq!(failed(&found)[..2], ["radio", screen]);
    }
    let _screen = scene.screen("320x240");
    for program in ["wfd-source", "wfd-sink"] {
        assert_eq!(
            failed(&checks(&scene, &format!("{program} doctor --json --link lan --audio none")).1),
            [""; 0]
        );
    }
}

#[test]
fn the_command_that_doctor_gives_opens_the_firewall() {
    needs!(
        NAMESPACES,
        "PATH=$PATH:/usr/sbin command -v nft && ! grep -qx ENABLED=yes /etc/ufw/ufw.conf && ! firewall-cmd --state"
    );
    let mut scene = Scene::new();
    let _holder = scene.isolate();
    let firewall = || {
        checks(&scene, "wfd-sink doctor --json --link lan")
            .1
            .into_iter()
            .find(|check| check["check"] == "firewall")
            .unwrap()
    };
    for (policy, rule) in
        [("drop", "tcp dport 7250 accept"), ("accept", "reject"), ("accept", "tcp dport 7250 drop")]
    {
        let chain = format!(
            "add chain inet wall in {{ type filter hook input priority 0; policy {policy}; }}"
        );
        scene.output(&format!(
            "nft 'flush ruleset; add table inet wall; {chain}; add rule inet wall in {rule}'"
        ));
        scene.output(firewall()["command"].as_str().expect(rule).trim_start_matches("sudo "));
        assert_eq!(firewall()["status"], "ok");
    }
}

#[test]
fn a_running_program_is_asked_paused_resumed_and_stopped() {
    let scene = Scene::new();
    let status = |program| {
        serde_json::from_str::<Value>(&scene.text(&format!("{program} status --json"))).unwrap()
    };
    scene.start("wfd-source status").fail(&["not running"]);
    let mut source = scene.source("--audio none");
    let address = source.address();
    assert_eq!(status("wfd-source")["state"], "waiting");
    scene.start("wfd-source pause").fail(&["no session"]);
    assert_eq!(scene.path("wfd-control").metadata().unwrap().permissions().mode() & 0o777, 0o700);

    let mut sink = scene.sink(address, "");
    let stages = sink.wait_for_more("frames", 5)["stage_ms"].clone();
    assert!(
        stages["receive"].as_f64() > Some(0.0) && stages["decode"].as_f64() > Some(0.0),
        "{stages}"
    );
    source.wait_for_stats(|stats| {
        ["capture", "convert", "encode", "send"]
            .iter()
            .all(|stage| stats["stage_ms"][stage].as_f64() > Some(0.0))
    });
    assert_eq!(status("wfd-sink")["sessions"][0]["mode"], "640x480p60");
    assert!(scene.text("wfd-source status").contains("RtpSender"));
    for (command, state) in [("wfd-source pause", "paused"), ("wfd-sink resume", "playing")] {
        scene.output(command);
        until(
            || ["wfd-source", "wfd-sink"].map(|program| status(program)["state"].clone()),
            |states| *states == [state; 2],
        );
    }
    scene.output("wfd-source stop");
    assert_eq!(
        [source.succeed()["ended"].clone(), sink.succeed()["ended"].clone()],
        ["local", "peer"]
    );
    assert_eq!(fs::read_dir(scene.path("wfd-control")).unwrap().count(), 0);
}

#[test]
fn a_report_has_the_transcript_and_no_name_or_address() {
    let scene = Scene::new();
    let mut source = scene.source("--audio none --report source.txt");
    scene.sink(source.address(), "--name Drawing-room --report sink.txt --duration 1").succeed();
    scene.output("wfd-source stop");
    source.succeed();
    for report in
        ["source.txt", "sink.txt"].map(|name| fs::read_to_string(scene.path(name)).unwrap())
    {
        assert!(
            ["libavcodec", "h264 ", "wfd_video_formats: ", "TEARDOWN", "mode: 640x480p60"]
                .iter()
                .all(|part| report.contains(part)),
            "{report}"
        );
        assert!(!report.contains("Drawing") && !report.contains("127.0.0.1"), "{report}");
    }
    fs::write(scene.path("letter"), "Dear").unwrap();
    scene.start("wfd-sink doctor --report letter").fail(&["is no report"]);
}

#[test]
fn the_settings_file_holds_defaults_and_flags_win() {
    let scene = Scene::new();
    fs::create_dir_all(scene.path(".config/wfd")).unwrap();
    let write = |name: &str, text: &str| {
        fs::write(scene.path(&format!(".config/wfd/{name}.toml")), text).unwrap()
    };
    write(
        "source",
        "\u{feff}video = 'test'\r\nAudio = 'test'\r\nmode = '640x360p30'\r\naudio_codec = 'ac3'\r\nallow = ['192.0.2.0/24']\r\n",
    );
    write(
        "sink",
        "display = 'none'\naudio = 'none'\nduration = 0.5\nstats = '-'\nsecondary = 'yes'\n",
    );
    let source = scene.start("wfd-source --audio-codec lpcm listen 127.0.0.1:0");
    let summary =
        scene.start(&format!("wfd-sink connect {} --secondary=false", source.address())).succeed();
    assert_eq!([&summary["mode"], &summary["audio_codec"]], ["640x360p30", "lpcm"]);

    for (text, message) in [
        ("\n\nmax-bitrat = '8M'", "line 3: unknown key \"max-bitrat\"; is it max-bitrate?"),
        ("# Loud.\naudio = 11", "line 2: invalid value '11'"),
        ("rtp-port = 2\nRTP_PORT = 4", "line 2: rtp-port is set twice"),
        ("[sink]\nname = 'a'", "line 1: \"sink\" is a table"),
        ("name = Den", "line 1: "),
    ] {
        write("sink", text);
        let mut sink = scene.start("wfd-sink inspect absent");
        assert!(sink.exit_status() == Some(2) && sink.log().contains(message), "{}", sink.log());
    }
    scene.start("wfd-sink inspect absent --no-config").fail(&["cannot read"]);
    scene.start("wfd-sink status").fail(&["not running"]);
}

/// Set `UPDATE_SNAPSHOTS` to accept an addition.
#[test]
fn the_help_texts_are_as_promised() {
    let scene = Scene::new();
    for program in ["wfd-source", "wfd-sink"] {
        let top = scene.text(&format!("{program} -h"));
        let commands = top
            .lines()
            .skip_while(|line| *line != "Commands:")
            .skip(1)
            .take_while(|line| !line.is_empty());
        let commands = commands
            .filter(|line| !line.starts_with("   "))
            .filter_map(|line| line.split_whitespace().next())
            .filter(|name| *name != "help");
        let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        let (mut help, shared) = (top.clone() + "\n", words(&top));
        for command in commands {
            let text = scene.text(&format!("{program} {command} -h"));
            let own = text.lines().filter(|line| !shared.contains(&words(line)));
            help += &own.fold("\n".to_owned(), |text, line| text + line + "\n");
        }
        let path = format!("{}/snapshots/{program}.help", env!("CARGO_MANIFEST_DIR"));
        std::env::var_os("UPDATE_SNAPSHOTS")
            .into_iter()
            .for_each(|_| fs::write(&path, &help).unwrap());
        assert_eq!(fs::read_to_string(&path).unwrap(), help);
    }
}
