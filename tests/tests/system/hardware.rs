//! Whole sessions through models of V4L2 encoders.

use std::sync::Arc;

use wfd_protocol::elementary::nal_offsets;
use wfd_sink::Recording;
use wfd_source::format::{Mode, VideoCodec};
use wfd_source::hw::Accelerated;

use crate::support::judge::{BARS, is_near};
use crate::support::library::{sink, source};
use crate::support::model_codec::{DRIVERS, Driver, Health};
use crate::support::{FFMPEG, Scene};

/// Plays, asks for a key frame, falls into `health`, and plays on.
fn session(driver: Driver, health: Health) {
    let (scene, (device, bench)) = (Scene::new(), driver.device());
    let encoders = Accelerated::new(Arc::new(device), vec![VideoCodec::H264]);
    // Its height, like 1080, is no multiple of 16.
    let (display, at_source) =
        source(|builder| builder.encoders(encoders).mode(Mode::progressive(960, 540, 30)));
    let recording = Recording::create(scene.path("cast.ts")).unwrap();
    let (remote, events) = sink(display.local_addr(), |builder| builder.record(recording));
    events.report(|report| report.counts.frames > 5);
    remote.request_key_frame();
    let sent = at_source.report(|report| report.counts.key_frames == 2).counts.frames;
    assert!(u64::from(bench.lock().unwrap().frames) >= sent, "{} was not used", driver.name);
    if health != Health::Well {
        bench.lock().unwrap().health = health;
        let sent = at_source.report(|report| report.counts.key_frames == 3).counts.frames;
        events.report(|report| report.counts.frames > sent);
    }
    remote.dispose();

    scene.assert_decodes("cast.ts", "");
    assert_eq!(scene.probe("cast.ts", 'v', "width,height"), "960,540", "{}", driver.name);
    let picture = scene.picture("cast.ts");
    assert!((0..4).all(|n| is_near(picture[960 * 100 + 60 + 120 * n], BARS[n])), "{}", driver.name);
    for unit in scene.units("cast.ts").iter().filter(|unit| unit.data.starts_with(&[0, 0])) {
        let kinds: Vec<u8> = nal_offsets(&unit.data)
            .map(|at| unit.data[at] & 0x1f)
            .filter(|kind| *kind != 6)
            .collect();
        assert!(kinds == [9, 1] || kinds == [9, 7, 8, 5], "{}: {kinds:?}", driver.name);
    }
}

#[test]
fn each_driver_gives_a_stream_with_headers_before_every_key_frame() {
    needs!(FFMPEG);
    DRIVERS.into_iter().for_each(|driver| session(driver, Health::Well));
}

#[test]
fn software_takes_over_from_a_device_that_fails_or_hangs() {
    needs!(FFMPEG);
    [Health::Failing, Health::Hung].into_iter().for_each(|health| session(DRIVERS[0], health));
}

#[test]
fn a_named_codec_that_cannot_work_is_an_error_and_auto_says_what_it_chose() {
    let scene = Scene::new();
    scene.source("--encoder v4l2:/dev/null").fail(&[
        "no hardware encoding",
        "/dev/null",
        "auto or software",
    ]);
    scene.source("--encoder VAAPI:/dev/null").fail(&["VA-API does not start"]);
    scene
        .start("wfd-sink connect 127.0.0.1:1 --display none --decoder v4l2:/absent")
        .fail(&["no hardware decoding", "/absent"]);
    assert!(scene.source("").wait_for("encoding").contains(['(', ':', ',']));
}
