//! The exit statuses of wrong command lines.
#![cfg(feature = "cli")]

use std::process::Command;

fn run(arguments: &str) -> (Option<i32>, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_wfd-source")).args(arguments.split(' ')).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn wrong_usage_exits_with_2_and_shows_a_right_value() {
    for (option, hint) in [
        ("--max-mode big", "1080"),
        ("--bitrate fast", "8M"),
        ("--allow everyone", "/24"),
        ("--audio-codec mp3", "lpcm"),
        ("--video test --mode 1000x1000p30", "1920x1080p30"),
        ("--video none --audio none", "--video or --audio"),
    ] {
        let (status, errors) = run(&format!("listen 127.0.0.1:0 {option}"));
        assert!(status == Some(2) && errors.contains(hint), "{option}: {status:?} {errors}");
    }
}
