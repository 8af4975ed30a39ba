//! Casting a media file.

use crate::support::judge::is_near;
use crate::support::{FFMPEG, Scene};

/// When the first line with `mark` says that something happened, in seconds.
fn time_of(log: &str, mark: &str) -> f64 {
    log.split(mark)
        .nth(1)
        .unwrap_or_else(|| panic!("{log}"))
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_film_plays_in_sync_and_ends_both_commands() {
    needs!(FFMPEG);
    let scene = Scene::new();
    let flash = "color=black:s=640x360:r=25:d=2,drawbox=c=white:t=fill:enable=gte(t\\,1)";
    let beep = "sine=r=44100:d=1,adelay=1000";
    scene.output(&format!("ffmpeg -v error -f lavfi -i '{flash}' -f lavfi -i '{beep}' -c:v libx264 -c:a aac 'a film.mp4'"));
    let mut source = scene.source("--video 'a film.mp4'");
    let summary = scene.sink(source.address(), "--record cast.ts").succeed();
    source.succeed();
    assert!(summary["seconds"].as_f64() > Some(2.0) && summary["ended"] == "peer", "{summary}");
    scene.assert_decodes("cast.ts", "");
    let log = scene
        .text("ffmpeg -i cast.ts -vf blackdetect=d=0.1 -af silencedetect=d=0.1 -f null - 2>&1");
    let (flash, beep) = (time_of(&log, "black_end:"), time_of(&log, "silence_end: "));
    assert!(
        (flash - beep).abs() < 0.06 && (0.9..1.15).contains(&beep),
        "flash at {flash}, beep at {beep}"
    );
}

#[test]
fn a_turned_film_in_another_pixel_format_is_shown_upright_between_bars() {
    needs!(FFMPEG);
    let scene = Scene::new();
    let halves = "color=red:s=320x240:d=1,drawbox=x=160:c=blue:t=fill";
    scene.output(&format!(
        "ffmpeg -v error -f lavfi -i '{halves}' -pix_fmt yuv444p -c:v libx264 flat.mp4"
    ));
    scene.output("ffmpeg -v error -i flat.mp4 -c copy -metadata:s:v rotate=90 turned.mp4");
    let source = scene.source("--video turned.mp4 --mode 640x480p60");
    scene.sink(source.address(), "--record cast.ts").succeed();
    let (original, cast) = (scene.picture("turned.mp4"), scene.picture("cast.ts"));
    let seen = [cast[100 * 640 + 320], cast[380 * 640 + 320], cast[240 * 640 + 100]];
    let expected = [original[50 * 240 + 120], original[270 * 240 + 120], [0; 3]];
    assert!(
        seen.into_iter().zip(expected).all(|(a, b)| is_near(a, b)),
        "{seen:?} for {expected:?}"
    );
}

#[test]
fn a_file_that_cannot_be_played_is_named_at_once() {
    let scene = Scene::new();
    std::fs::write(scene.path("notes.mp4"), "not a film").unwrap();
    for name in ["missing.mp4", "notes.mp4", "/dev/zero"] {
        scene.source(&format!("--video {name}")).fail(&["cannot play", name]);
    }
}
