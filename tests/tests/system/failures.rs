//! Each failure is one line with its cause and a remedy.

use nix::sys::signal::Signal;

use crate::support::scripted::listener;
use crate::support::{FFMPEG, NAMESPACES, Scene};

#[test]
fn a_port_in_use() {
    let (_listener, address) = listener();
    Scene::new().start(&format!("wfd-source listen {address} --video test")).fail(&[
        "cannot listen",
        "in use",
        "choose another",
    ]);
}

#[test]
fn no_display() {
    let scene = Scene::new();
    scene.start("wfd-source listen 127.0.0.1:0").fail(&["no display", "--video test"]);
    scene.start("wfd-sink connect 127.0.0.1:1").fail(&["cannot open a window", "--display none"]);
}

#[test]
fn no_sound_server_at_either_end() {
    let scene = Scene::new();
    let source = scene.source("--audio system");
    let sink = scene.sink(source.address(), "--audio system");
    assert!(source.wait_for("without sound").contains("no sound server"));
    assert!(sink.wait_for("without sound").contains("no sound server"));
    sink.wait_for_more("frames", 10);
}

#[test]
fn no_source() {
    let (scene, (listener, address)) = (Scene::new(), listener());
    drop(listener);
    scene.sink(address, "--record nothing.ts").fail(&[
        "while connecting",
        "refused",
        "start the source",
    ]);
    assert!(!scene.path("nothing.ts").exists());
}

#[test]
fn no_common_format_and_then_a_sink_that_fits() {
    let scene = Scene::new();
    let source = scene.source("--audio none");
    scene.sink(source.address(), "--secondary").fail(&["M4", "no format in common"]);
    assert!(source.wait_for("failed at").contains("no common"));
    scene.sink(source.address(), "--duration 0.2").succeed();
}

#[test]
fn a_killed_sink_leaves_a_playable_recording_and_the_next_is_served() {
    needs!(FFMPEG);
    let scene = Scene::new();
    let source = scene.source("--audio test");
    let sink = scene.sink(source.address(), "--record killed.ts");
    let frames = sink.wait_for_more("frames", 10)["frames"].as_u64().unwrap();
    scene.sink(source.address(), "").fail(&["busy"]);
    sink.signal(Signal::SIGKILL);
    source.wait_for("went away without a teardown");
    let recorded = scene.text("ffprobe -v quiet -count_frames -select_streams v -show_entries stream=nb_read_frames -of csv=p=0 killed.ts");
    assert!(recorded.lines().next().unwrap().parse::<u64>().unwrap() + 2 >= frames);

    let size = scene.path("killed.ts").metadata().unwrap().len();
    scene.sink(source.address(), "--record killed.ts").fail(&["exists", "another name"]);
    assert_eq!(scene.path("killed.ts").metadata().unwrap().len(), size);
    assert_eq!(scene.sink(source.address(), "--duration 0.5").succeed()["ended"], "local");
}

#[test]
fn a_killed_source() {
    let scene = Scene::new();
    let source = scene.source("--audio none");
    let mut sink = scene.sink(source.address(), "");
    sink.wait_for("playing");
    source.signal(Signal::SIGKILL);
    sink.fail(&["while streaming", "went away", "still running"]);
    assert_eq!(sink.stats()["ended"], "failed");
}

#[test]
fn a_source_that_says_nothing() {
    let (_listener, address) = listener();
    Scene::new().sink(address, "").fail(&["M1", "went silent"]);
}

#[test]
fn a_stranger_gets_the_screen_only_when_allowed() {
    needs!(NAMESPACES);
    let mut scene = Scene::new();
    let _namespace = scene.isolate();
    scene.output("ip address add 192.0.2.1/32 dev lo");
    let source = scene.start("wfd-source listen 192.0.2.1:0 --video test");
    scene.sink(source.address(), "").fail(&["--allow"]);
    source.wait_for("--allow 192.0.2.1");

    let source = scene.start("wfd-source listen [::]:0 --video TEST --max-mode 640X480@60 --bitrate '2 Mbit/s' --allow 192.0.2.0/24");
    for host in ["192.0.2.1", "[::1]", "localhost"] {
        let line = format!(
            "wfd-sink connect {host}:{} --display none --duration 0.5 --stats -",
            source.address().port()
        );
        assert!(scene.start(&line).succeed()["packets"].as_u64() > Some(0), "{host}");
    }
}
