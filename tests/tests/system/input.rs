//! Controlling the source's X server from the sink's.

use std::io::Write;
use std::sync::mpsc::channel;

use nix::sys::signal::Signal;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xproto::{ChangeWindowAttributesAux, ConnectionExt, EventMask, KeyButMask};

use crate::support::desktop::Screen;
use crate::support::library::{sink, source};
use crate::support::{PATIENCE, Process, Scene, XVFB, until};

const XDOTOOL: &str = "command -v xdotool";

/// A 480x480 screen, cast as 640x480 to one of 1280x720, where it is 720 wide from 280 on.
fn desktops(
    source_options: &str,
    sink_options: &str,
) -> (Scene, Screen, Process, impl Sized + use<>) {
    let mut scene = Scene::new();
    let here = scene.screen("480x480");
    let window = here.paint([0, 0, 480, 480], [255; 3]);
    let events = EventMask::KEY_PRESS | EventMask::BUTTON_PRESS | EventMask::BUTTON_RELEASE;
    here.server
        .change_window_attributes(window, &ChangeWindowAttributesAux::new().event_mask(events))
        .unwrap()
        .check()
        .unwrap();
    let source =
        scene.source(&format!("--video screen --audio none --mode 640x480p60 {source_options}"));
    let there = scene.screen("1280x720");
    let sink = scene.sink(source.address(), &format!("--display fullscreen {sink_options}"));
    there.wait_for(300, 10, [255; 3]);
    (scene, here, sink, (source, there))
}

fn pointer(screen: &Screen) -> (i16, i16) {
    screen
        .server
        .query_pointer(screen.root)
        .unwrap()
        .reply()
        .map(|found| (found.root_x, found.root_y))
        .unwrap()
}

#[test]
fn the_pointer_moves_clicks_drags_and_scrolls_and_text_is_typed_in_both_categories() {
    needs!(XVFB, XDOTOOL);
    for category in ["generic", "hidc"] {
        let (scene, here, sink, _rest) =
            desktops("--allow-input", &format!("--input-category {category}"));
        sink.wait_for("input goes to the source");
        for (x, y) in [(150_i16, 60_i16), (3, 477)] {
            scene.output(&format!("xdotool mousemove {} {}", 280 + x * 3 / 2, y * 3 / 2));
            until(|| pointer(&here), |at| at.0.abs_diff(x) <= 1 && at.1.abs_diff(y) <= 1);
        }
        scene.output("xdotool mousemove 430 150 click 1 mousedown 1 sleep 0.1 mousemove 580 300 sleep 0.1 mouseup 1 click 4 click 5 type 'Hello, World!'");
        let map = here.server.get_keyboard_mapping(8, 248).unwrap().reply().unwrap();
        let mut seen = String::new();
        let mut look = || {
            while let Some(event) = here.server.poll_for_event().unwrap() {
                match event {
                    Event::ButtonPress(press) => {
                        seen += &format!("{}@{} ", press.detail, (press.root_x + 1) / 10)
                    }
                    Event::ButtonRelease(release) if release.detail == 1 => {
                        seen += &format!("up@{} ", (release.root_x + 1) / 10)
                    }
                    Event::KeyPress(key) => {
                        let at = usize::from(key.detail - 8) * usize::from(map.keysyms_per_keycode);
                        let symbol = Some(
                            map.keysyms[at + usize::from(key.state.contains(KeyButMask::SHIFT))],
                        )
                        .filter(|own| *own != 0);
                        seen.extend(
                            u8::try_from(symbol.unwrap_or(map.keysyms[at])).map(char::from),
                        );
                    }
                    _ => {}
                }
            }
            seen.clone()
        };
        until(&mut look, |seen| seen == "1@10 up@10 1@10 up@20 4@20 5@20 Hello, World!");
    }
}

#[test]
fn nothing_moves_unless_both_ends_agree() {
    needs!(XVFB, XDOTOOL);
    for (source_options, sink_options) in [("", ""), ("--allow-input", "--no-input")] {
        let (scene, here, sink, _rest) = desktops(source_options, sink_options);
        scene.output("xdotool mousemove 430 150 click 1 key a");
        sink.wait_for_more("frames", 70);
        assert!(pointer(&here) == (240, 240) && here.server.poll_for_event().unwrap().is_none());
    }
}

#[test]
fn a_sink_that_is_killed_leaves_no_key_down() {
    needs!(XVFB, XDOTOOL);
    let (scene, here, sink, _rest) = desktops("--allow-input", "");
    sink.wait_for("input goes to the source");
    let keys_down = || {
        here.server
            .query_keymap()
            .unwrap()
            .reply()
            .unwrap()
            .keys
            .iter()
            .map(|byte| byte.count_ones())
            .sum::<u32>()
    };
    scene.output("xdotool mousemove 430 150 keydown ctrl keydown x");
    until(keys_down, |count| *count == 2);
    sink.signal(Signal::SIGKILL);
    until(keys_down, |count| *count == 0);
}

#[test]
fn either_end_switches_input_off_and_on_and_a_library_takes_the_events() {
    use wfd_sink::input::InputEvent::Key;
    let (sender, events) = channel();
    let (display, at_source) = source(|builder| builder.input(move |event| _ = sender.send(event)));
    let (remote, at_sink) =
        sink(display.local_addr(), |builder| builder.input_devices(wfd_sink::input::Devices::ALL));
    at_source.report(|report| !report.elapsed.is_zero());
    let is_on = |wanted| {
        at_sink.next(|event| {
            matches!(event, wfd_sink::Event::Input(is_on) if is_on == wanted).then_some(())
        })
    };
    for (off, on) in [(true, true), (false, false), (false, true)] {
        let switch = |by_source, is_on| {
            if by_source { display.enable_input(is_on) } else { remote.enable_input(is_on) }
        };
        is_on(true);
        remote.send_input(Key(4, true));
        assert_eq!(events.recv_timeout(PATIENCE), Ok(Key(4, true)));
        switch(off, false);
        assert_eq!(events.recv_timeout(PATIENCE), Ok(Key(4, false)));
        is_on(false);
        switch(on, true);
    }
}

#[test]
fn a_stranger_and_a_flood_cost_the_input_channel_at_most() {
    needs!(XVFB);
    let (_scene, here, sink, _rest) = desktops("--allow-input", "--verbose");
    let port: u16 = sink
        .wait_for("wfd_uibc_setting")
        .split(";port=")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    sink.wait_for("input goes to the source");
    let stranger =
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    stranger.bind(&std::net::SocketAddr::from(([127, 0, 0, 2], 0)).into()).unwrap();
    stranger.connect(&std::net::SocketAddr::from(([127, 0, 0, 1], port)).into()).unwrap();
    let _ = stranger.send(b"\0\0\0\x0e\x02\0\x06\x01\0\0\x10\0\x10\0");
    let _ = std::net::TcpStream::connect(("127.0.0.1", port))
        .unwrap()
        .write_all(&b"\0\x07\0\x04".repeat(1 << 20));
    until(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_err(), |is_closed| *is_closed);
    sink.wait_for_more("frames", 10);
    assert_eq!(pointer(&here), (240, 240));
}
