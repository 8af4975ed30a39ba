//! `cast` and `serve` on the local network, each test in a network namespace of its own.

use nix::sys::signal::Signal;

use crate::support::judge::BARS;
use crate::support::{NAMESPACES, Process, Scene, XVFB, at_terminal, until};

fn network() -> (Scene, Process) {
    let mut scene = Scene::new();
    let holder = scene.isolate();
    scene.output("sh -c 'ip link add near type veth peer name far && ip address add 192.0.2.1/24 dev near && ip link set near up && ip link set far up'");
    (scene, holder)
}

fn serve(scene: &Scene, options: &str) -> Process {
    let sink = scene
        .start(&format!("wfd-sink --link lan --display none --audio none --stats - {options}"));
    sink.wait_for("waiting for a source");
    sink
}

const CAST: &str = "wfd-source --link lan --video test --audio none --mode 640x480p60";

fn cast(scene: &Scene, arguments: &str) -> Process {
    scene.start(&format!("{CAST} cast {arguments}"))
}

#[test]
fn the_sink_shows_its_idle_screen_between_sessions_and_turns_a_second_source_away() {
    needs!(NAMESPACES, XVFB);
    let (mut scene, _holder) = network();
    let screen = scene.screen("640x480");
    let sink = serve(&scene, "--display fullscreen");
    let idle = || screen.wait_for(40, 100, [0x14, 0x24, 0x38]);
    idle();
    assert!((0..640).any(|x| screen.pixel(x, 195)[0] > 200), "the name is not there");
    // The sink has to connect back from the address that was called.
    let first = cast(&scene, "127.0.0.5");
    screen.wait_for(40, 100, BARS[0]);
    cast(&scene, "localhost").fail(&["busy"]);
    first.signal(Signal::SIGKILL);
    sink.wait_for("failed while streaming");
    idle();
    cast(&scene, "[::1] --duration 0.2").succeed();
    idle();
}

#[test]
fn with_confirm_nothing_is_decoded_until_the_person_agrees() {
    needs!(NAMESPACES);
    let (scene, _holder) = network();
    let (sink, press) =
        at_terminal(&scene, "wfd-sink --link lan --confirm --display none --audio none --stats -");
    sink.wait_for("waiting for a source");
    let mut refused = cast(&scene, "192.0.2.1 --name First");
    assert_eq!(sink.wait_for_more("packets", 10)["frames"], 0);
    press("n");
    refused.succeed();
    let _admitted = cast(&scene, "192.0.2.1 --name Second");
    sink.wait_for("\"Second\" at 192.0.2.1 wants");
    press("y");
    sink.wait_for_more("frames", 10);
}

#[test]
fn a_display_is_picked_from_a_list_remembered_and_noticed_when_it_changes() {
    needs!(NAMESPACES);
    let (scene, _holder) = network();
    let sink = serve(&scene, "--name 'Den \"TV\".\n\x1b[2J'");
    let (mut source, press) = at_terminal(&scene, &format!("{CAST} --duration 0.2"));
    assert!(source.wait_for("  1  ").contains("Den \"TV\".  [2J"));
    press("1\n");
    source.succeed();
    let listed = scene.text("wfd-source displays");
    scene.output(&format!(
        "wfd-source displays rename '{}' Big",
        listed.rsplit(' ').next().unwrap()
    ));
    cast(&scene, "big --duration 0.2").succeed();

    let file = scene.path(".config/wfd/displays.toml");
    std::fs::write(
        &file,
        std::fs::read_to_string(&file).unwrap().replace("id = \"", "id = \"other"),
    )
    .unwrap();
    cast(&scene, "big").fail(&["identity", "has changed", "forget"]);
    scene.output("wfd-source displays forget big");
    assert_eq!(scene.text("wfd-source displays"), "");
    drop(sink);
    cast(&scene, "192.0.2.1").fail(&["cannot reach 192.0.2.1:7250", "refused"]);
}

#[test]
fn a_pin_switches_the_local_network_off() {
    let scene = Scene::new();
    let mut sink = scene.start("wfd-sink --pin --interface absent0 --display none");
    sink.fail(&["no Wi-Fi radio"]);
    until(
        || sink.log(),
        |log| {
            log.contains("the local network is switched off") && log.contains("cannot check a PIN")
        },
    );
}
