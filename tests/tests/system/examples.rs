//! The examples, as their headers say to run them.

use crate::support::judge::is_near;
use crate::support::{FFMPEG, Scene};

#[test]
fn own_frames_and_sound_reach_a_sink_that_hands_them_over() {
    needs!(FFMPEG);
    let scene = Scene::new();
    let mut source = scene.start("own_frames 127.0.0.1:0");
    let seen = scene.text(&format!("decoded_frames {}", source.address()));
    assert!(
        seen.contains("aac") && seen.contains("640x480, beginning with blue, green and red [25"),
        "{seen}"
    );
    source.succeed();

    let source = scene.start("own_frames 127.0.0.1:0");
    scene.sink(source.address(), "--record own.ts --duration 2").succeed();
    assert!(is_near(scene.picture("own.ts")[640 * 470], [0, 0, 255]));
    assert!(scene.sound("own.ts").iter().any(|sample| *sample > 1500));
}

#[test]
fn ready_made_video_arrives_as_it_was() {
    needs!(FFMPEG);
    let scene = Scene::new();
    scene.output("ffmpeg -v error -f lavfi -i testsrc2=640x480:60:d=2 -profile:v baseline -x264-params aud=1 clip.h264");
    let source = scene.start("ready_made 127.0.0.1:0 clip.h264");
    scene.sink(source.address(), "--record clip.ts --duration 1").succeed();
    scene.assert_decodes("clip.ts", "");
    assert!(scene.picture("clip.ts") == scene.picture("clip.h264"));
}

#[test]
fn a_vendors_parameter_goes_both_ways() {
    let heard = Scene::new().text("timeout 40 vendor_parameter");
    // The two ends' events have no order between them.
    let (source, sink): (Vec<_>, Vec<_>) = heard.lines().partition(|line| line.contains("source"));
    assert_eq!(source, ["the source hears 2", "the source hears 4"]);
    assert_eq!(sink, ["the sink hears 1", "the sink hears 3"]);
}

#[test]
fn the_looper_runs_alone() {
    assert_eq!(Scene::new().text("countdown"), "3\n2\n1\nlift-off");
}
