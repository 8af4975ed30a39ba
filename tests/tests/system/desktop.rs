//! Real X servers and a real sound server.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xproto::{AtomEnum, ConfigureWindowAux, ConnectionExt as _, PropMode};

use crate::support::judge::{BARS, samples, tone};
use crate::support::{FFMPEG, PATIENCE, PULSE, Scene, XVFB, until};

#[test]
fn a_screen_is_mirrored_with_its_colours_its_pointer_and_its_shape() {
    needs!(XVFB);
    // The second goes through SDL's renderer, as on a machine with a GPU.
    for renderer in [None, Some("software")] {
        let mut scene = Scene::new();
        let here = scene.screen("480x480");
        here.paint([0, 0, 480, 480], [255; 3]);
        let source = scene.source("--video screen --audio none --mode 640x480p60");
        let there = scene.screen("640x480");
        scene.environment.extend(renderer.map(|name| ("SDL_RENDER_DRIVER", name.to_owned())));
        let _sink = scene.sink(source.address(), "--display fullscreen");
        there.wait_for(90, 10, [255; 3]);
        there.wait_for(70, 10, [0; 3]);
        for colour in BARS {
            here.paint([0, 0, 100, 100], colour);
            there.wait_for(130, 50, colour);
        }
        for y in [200, 400] {
            here.show_pointer(200, y);
            there.wait_for(288, y + 8, [255, 0, 255]);
        }
        there.wait_for(288, 208, [255; 3]);
    }
}

#[test]
fn the_window_can_be_resized() {
    needs!(XVFB);
    let mut scene = Scene::new();
    let (screen, source) =
        (scene.screen("900x700"), scene.source("--audio none --mode 640x480p60"));
    let sink = scene.sink(source.address(), "--display window");
    sink.wait_for("playing");
    let window =
        *screen.server.query_tree(screen.root).unwrap().reply().unwrap().children.last().unwrap();
    let place = ConfigureWindowAux::new().x(0).y(0).width(880).height(660);
    screen.server.configure_window(window, &place).unwrap().check().unwrap();
    (0..).zip(BARS).for_each(|(n, colour)| screen.wait_for(55 + 110 * n, 100, colour));
}

#[test]
fn a_still_screen_keeps_its_rate_and_a_new_size_changes_the_mode() {
    needs!(XVFB, FFMPEG);
    let mut scene = Scene::new();
    let screen = scene.screen("1280x720");
    let source = scene.source("--video screen --audio none --max-mode 720p30");
    let mut sink = scene.sink(source.address(), "--record cast.ts --verbose");
    assert_eq!(sink.wait_for_more("frames", 40)["mode"], "1280x720p30");
    let stamps: Vec<u64> =
        scene.units("cast.ts").iter().map(|unit| unit.pts.unwrap().ticks()).collect();
    let steady = stamps.windows(2).filter(|two| two[1].abs_diff(two[0] + 3000) <= 1).count();
    assert!(steady * 10 > stamps.len() * 8, "{stamps:?}");

    scene.output("xrandr --newmode small 0 640 0 0 0 360 0 0 0");
    scene.output("xrandr --addmode screen small");
    scene.output("xrandr --output screen --mode small");
    sink.wait_for("wfd_av_format_change_timing");
    sink.wait_for_stats(|stats| stats["mode"] == "640x360p60");
    sink.wait_for_more("frames", 10);
    screen.process.signal(Signal::SIGTERM);
    source.wait_for("cannot capture the screen");
    sink.succeed();
    assert!(
        scene
            .text("ffprobe -v error -show_entries frame=width -of csv=p=0 cast.ts")
            .ends_with("640")
    );
}

#[test]
fn the_sink_sends_its_panels_edid() {
    needs!(XVFB);
    let mut scene = Scene::new();
    let screen = scene.screen("640x480");
    let mut edid = [0; 128];
    edid[1..7].fill(0xff);
    edid[54..62].copy_from_slice(&[0x01, 0x1d, 0x00, 0x72, 0x51, 0xd0, 0x1e, 0x20]);
    let output =
        screen.server.randr_get_screen_resources(screen.root).unwrap().reply().unwrap().outputs[0];
    let name = screen.server.intern_atom(false, b"EDID").unwrap().reply().unwrap().atom;
    let set = screen.server.randr_change_output_property(
        output,
        name,
        AtomEnum::INTEGER.into(),
        8,
        PropMode::REPLACE,
        128,
        &edid,
    );
    set.unwrap().check().unwrap();
    let source = scene.source("--audio none --max-mode 1080p30");
    assert!(
        scene.sink(source.address(), "--display window").wait_for("playing").contains("1280x720")
    );
}

#[test]
fn system_sound_is_cast_and_played_and_its_server_may_die() {
    needs!(PULSE, FFMPEG);
    let mut scene = Scene::new();
    let server = scene.sound_server();
    let source = scene.source("--audio system");
    scene.output("ffmpeg -v error -f lavfi -i sine=440:r=48000:d=60 tone.wav");
    let _tone = scene.start("paplay --device first tone.wav");
    scene.environment.push(("PULSE_SINK", "second".into()));
    let sink = scene.sink(source.address(), "--audio system");
    let _ear = scene
        .start("parec --device second.monitor --latency-msec 20 --rate 48000 --channels 1 > heard");
    until(
        || tone(&samples(&std::fs::read(scene.path("heard")).unwrap_or_default())),
        |level| (3700.0..4400.0).contains(level),
    );
    server.signal(Signal::SIGKILL);
    source.wait_for("without sound");
    sink.wait_for("without sound");
    sink.wait_for_more("audio_frames", 60);
}

#[test]
fn the_speakers_are_silent_during_a_cast_and_come_back_even_after_a_crash() {
    needs!(PULSE, FFMPEG);
    let scene = Scene::new();
    let _server = scene.sound_server();
    scene.output("ffmpeg -v error -f lavfi -i sine=440:r=48000:d=200 tone.wav");
    let _tone = scene.start("paplay --latency-msec 50 tone.wav");
    // Otherwise the server would move the listener along with the default output.
    scene.output("pactl set-default-source second.monitor");
    let _ear = scene
        .start("parec --device first.monitor --latency-msec 20 --rate 48000 --channels 1 > heard");
    let is_heard = |wanted: bool| {
        until(
            || tone(&samples(&std::fs::read(scene.path("heard")).unwrap_or_default())),
            |level| (*level > 1000.0) == wanted,
        );
    };
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        is_heard(true);
        let mut source = scene.source("--audio system");
        // A sink on the same machine would be heard.
        let _sink = scene.sink(source.address(), "");
        is_heard(false);
        source.signal(signal);
        source.exit_status();
    }
    scene.source("--audio system").address();
    is_heard(true);
    assert_eq!(scene.text("pactl get-default-sink"), "first");
    assert!(!scene.text("pactl list short sinks").contains("wfd"));
}

#[test]
fn one_monitor_of_several_is_cast() {
    needs!(XVFB, FFMPEG);
    let mut scene = Scene::new();
    let screen = scene.screen("1280x480");
    scene.output("xrandr --setmonitor right 640/100x480/100+640+0 none");
    screen.paint([640, 0, 50, 50], BARS[0]);
    scene.record("cast.ts", "--video screen --audio none --monitor RIGHT --mode 640x480p60", "");
    assert!(crate::support::judge::is_near(scene.picture("cast.ts")[640 * 20 + 20], BARS[0]));
    scene.source("--video screen --monitor left").fail(&["no monitor called left", "xrandr"]);
    scene.source("--video screen --extend").fail(&["Wayland"]);
}

/// With `--nocapture` it prints the offset, which is no pass mark, since the machine may be busy.
#[test]
fn a_flash_and_a_beep_come_out_together() {
    needs!(XVFB, PULSE, FFMPEG);
    let mut scene = Scene::new();
    let (screen, _server) = (scene.screen("640x480"), scene.sound_server());
    let flashes =
        "color=black:s=640x480:r=60:d=9,drawbox=c=white:t=fill:enable=gte(mod(t\\,1)\\,0.8)";
    let beeps = "aevalsrc=sin(6000*t)*gte(mod(t\\,1)\\,0.8)/2:s=48000:d=9";
    scene.output(&format!("ffmpeg -v error -f lavfi -i '{flashes}' -f lavfi -i '{beeps}' -preset ultrafast -c:a pcm_s16le film.mkv"));
    let mut ear =
        scene.command("parec --device first.monitor --latency-msec 2 --rate 48000 --channels 1");
    let mut ear = ear.stdout(std::process::Stdio::piped()).spawn().unwrap();
    let mut heard = ear.stdout.take().unwrap();
    let beeps = std::thread::spawn(move || {
        let (mut piece, mut quiet, mut onsets) = ([0; 96], 0, Vec::new());
        while std::io::Read::read_exact(&mut heard, &mut piece).is_ok() {
            let is_loud = samples(&piece).iter().any(|sample| sample.unsigned_abs() > 4000);
            onsets.extend((is_loud && quiet > 300).then(Instant::now));
            quiet = if is_loud { 0 } else { quiet + 1 };
        }
        onsets
    });
    let source = scene.source("--video film.mkv");
    let sink = scene.sink(source.address(), "--display fullscreen --audio system");
    let (mut flashes, mut was_white, limit) = (Vec::new(), false, Instant::now() + PATIENCE);
    while flashes.len() < 8 && Instant::now() < limit {
        let is_white = screen.pixel(320, 240)[0] > 128;
        flashes.extend((is_white && !was_white).then(Instant::now));
        was_white = is_white;
        std::thread::sleep(Duration::from_millis(1));
    }
    let told = sink.wait_for_more("frames", 0)["audio_offset_ms"].as_f64().unwrap();
    ear.kill().and_then(|()| ear.wait()).unwrap();
    let (beeps, origin) = (beeps.join().unwrap(), flashes[0] - Duration::from_secs(2));
    let ms = |at: &Instant| (*at - origin).as_millis() as i64;
    let mut offsets: Vec<i64> = flashes
        .iter()
        .filter_map(|flash| {
            beeps.iter().map(|beep| ms(beep) - ms(flash)).min_by_key(|offset| offset.abs())
        })
        .collect();
    offsets.sort();
    assert!(offsets.len() == 8 && beeps.len() >= 7, "{offsets:?}");
    println!(
        "the sound is {} ms late (the median of {offsets:?}); the sink says {told:.0} ms",
        offsets[4]
    );
    assert!(offsets[4].abs() < 200, "a flash and its beep, of 200 ms each, do not overlap");
}

#[test]
fn a_still_screen_is_repeated_without_the_encoder_and_small_changes_arrive() {
    needs!(XVFB, FFMPEG);
    let mut scene = Scene::new();
    let here = scene.screen("640x480");
    let source = scene.source("--video screen --audio none --mode 640x480p60");
    let there = scene.screen("640x480");
    let mut sink = scene.sink(source.address(), "--display fullscreen --record still.ts");
    for (number, colour) in (0..).zip(BARS.into_iter().take(3)) {
        here.paint([number * 100, number * 151, 40, 41], colour);
        there.wait_for(number as i16 * 100 + 20, number as i16 * 151 + 20, colour);
        here.show_pointer(500, 100 + number as i16 * 100);
        there.wait_for(508, 108 + number as i16 * 100, [255, 0, 255]);
        there.wait_for(508, 8 + number as i16 * 100, [0; 3]);
        sink.wait_for_more("frames", 20);
    }
    there.wait_for(20, 20, BARS[0]);
    sink.signal(Signal::SIGINT);
    sink.succeed();
    scene.assert_decodes("still.ts", "");
    // FFmpeg hides a gap in the numbers, which a television may not.
    let trace = scene.text("ffmpeg -i still.ts -c copy -bsf:v trace_headers -f null - 2>&1");
    let mut numbers: Vec<u32> = trace
        .lines()
        .filter(|line| line.contains(" frame_num "))
        .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
        .collect();
    numbers.dedup();
    assert!(
        numbers.len() > 60 && numbers.windows(2).all(|pair| pair[1] == (pair[0] + 1) % 16),
        "{numbers:?}"
    );
    let units = scene.units("still.ts");
    assert!(units.iter().filter(|unit| unit.data.len() < 20).count() > units.len() / 2);
}
