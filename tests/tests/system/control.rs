//! Controlling a session, through the libraries and at a terminal.

use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};

use wfd_protocol::hdcp::{Counters, Decryptor, Encryptor, ProviderError, Receiver, Transmitter};
use wfd_sink::format::Transport;
use wfd_sink::{Ending, FailureKind, PlayState, Recording, Route};

use crate::support::library::{Ear, sink, source};
use crate::support::{NAMESPACES, Scene, at_terminal};

#[test]
fn either_handle_pauses_resumes_and_switches_the_transport() {
    let (display, at_source) = source(|builder| builder);
    let (remote, at_sink) = sink(display.local_addr(), |builder| builder);
    let plays_on = || {
        let frames =
            at_sink.report(|report| report.state == Some(PlayState::Playing)).counts.frames;
        assert_eq!(
            at_sink.report(|report| report.counts.frames > frames + 10).counts.packets_lost,
            0
        );
    };
    type Call<'a> = &'a dyn Fn();
    let stops: [(Call, _, Call); 3] = [
        (&|| display.pause(), PlayState::Paused, &|| remote.resume()),
        (&|| remote.standby(), PlayState::Standby, &|| display.resume()),
        (&|| remote.pause(), PlayState::Paused, &|| remote.resume()),
    ];
    for (stop, state, resume) in stops {
        plays_on();
        stop();
        at_sink.report(|report| report.state == Some(state));
        let sent = at_source.report(|report| report.state == Some(state)).counts.frames;
        assert_eq!(at_source.report(|_| true).counts.frames, sent);
        resume();
    }
    plays_on();
    for (by_source, transport) in [
        (true, Transport::Tcp),
        (false, Transport::Udp),
        (false, Transport::Interleaved),
        (true, Transport::Udp),
    ] {
        if by_source {
            display.switch_transport(transport)
        } else {
            remote.switch_transport(transport)
        }
        at_sink.report(|report| report.transport == transport);
        plays_on();
    }
    display.dispose();
    assert_eq!(
        at_sink.next(|event| if let wfd_sink::Event::Disconnected(_, ending) = event {
            Some(ending)
        } else {
            None
        }),
        Ending::ByPeer
    );
}

#[test]
fn m10_moves_the_sound_between_coupled_sinks() {
    let (display, _events) = source(|builder| builder.coupled(true));
    let [television, speakers] = [(); 2].map(|()| Ear::default());
    let (primary, _) =
        sink(display.local_addr(), |builder| builder.audio_output(television.clone()));
    television.wait_for_tone(true);
    let (secondary, events) = sink(display.local_addr(), |builder| {
        builder.secondary(true).audio_output(speakers.clone())
    });
    assert_eq!(events.report(|_| true).formats.video, None);
    let is_on_television = |is_there: bool| {
        television.wait_for_tone(is_there);
        speakers.wait_for_tone(!is_there);
    };
    is_on_television(false);
    primary.route_audio(Route::Primary);
    is_on_television(true);
    secondary.route_audio(Route::Secondary);
    is_on_television(false);
    secondary.dispose();
    television.wait_for_tone(true);
}

/// Stands in for HDCP: it connects to the advertised port, and its cipher is an XOR by counter.
#[derive(Default)]
struct Toy {
    is_revoked: bool,
    blocks: u64,
    _listener: Option<TcpListener>,
}

fn scramble(counters: Counters, payload: &mut [u8]) {
    for (number, block) in (counters.input..).zip(payload.chunks_mut(16)) {
        block
            .iter_mut()
            .for_each(|byte| *byte ^= (number * 7 + u64::from(counters.stream)) as u8 | 0x80);
    }
}

impl Transmitter for Toy {
    fn authenticate(&self, sink: SocketAddr) -> Result<Box<dyn Encryptor>, ProviderError> {
        TcpStream::connect(sink)?;
        if self.is_revoked {
            Err("the sink's key is revoked".into())
        } else {
            Ok(Box::new(Self::default()))
        }
    }
}

impl Encryptor for Toy {
    fn encrypt(&mut self, stream: u32, payload: &mut [u8]) -> Result<u64, ProviderError> {
        let input = self.blocks;
        self.blocks += payload.len().div_ceil(16) as u64;
        scramble(Counters { stream, input }, payload);
        Ok(input)
    }
}

impl Receiver for Toy {
    fn listen(&self, local: IpAddr, _: IpAddr) -> Result<(u16, Box<dyn Decryptor>), ProviderError> {
        let listener = TcpListener::bind((local, 0))?;
        Ok((
            listener.local_addr()?.port(),
            Box::new(Self { _listener: Some(listener), ..Self::default() }),
        ))
    }
}

impl Decryptor for Toy {
    fn decrypt(&mut self, counters: Counters, payload: &mut [u8]) -> Result<(), ProviderError> {
        scramble(counters, payload);
        Ok(())
    }
}

#[test]
fn a_protected_stream_plays_with_a_provider_and_is_named_without_one() {
    let (scene, ear) = (Scene::new(), Ear::default());
    let (display, _events) = source(|builder| builder.hdcp(Toy::default()));
    let recording = Recording::create(scene.path("protected.ts")).unwrap();
    let (remote, events) = sink(display.local_addr(), |builder| {
        builder.hdcp(Toy::default()).record(recording).audio_output(ear.clone())
    });
    events.report(|report| report.counts.frames > 10);
    ear.wait_for_tone(true);
    remote.dispose();
    assert!(
        scene
            .units("protected.ts")
            .iter()
            .all(|unit| unit.protection.is_some() && unit.data[..3] != [0; 3])
    );

    let (listener, address) = crate::support::scripted::listener();
    let (_remote, events) = sink(address, |builder| builder);
    let mut replay = crate::support::scripted::Peer::source(&listener);
    replay.send_stream(&std::fs::read(scene.path("protected.ts")).unwrap()[..188 * 200]);
    replay.agree_to("TEARDOWN");
    assert!(events.failure().cause().contains("protected by HDCP"));
}

#[test]
fn a_failed_authentication_ends_the_session_before_any_media() {
    let (display, events) =
        source(|builder| builder.hdcp(Toy { is_revoked: true, ..Toy::default() }));
    let (_remote, at_sink) = sink(display.local_addr(), |builder| builder.hdcp(Toy::default()));
    let failure = events.failure();
    assert_eq!(
        (failure.kind(), failure.cause()),
        (FailureKind::Protection, "the sink's key is revoked")
    );
    assert_ne!(at_sink.failure().step(), wfd_sink::Step::Streaming);
}

#[test]
fn a_back_end_that_panics_costs_one_session() {
    use wfd_source::hw;
    struct Broken;
    impl hw::VideoSource for Broken {
        fn shape(&self) -> hw::Result<hw::PictureShape> {
            Ok(hw::PictureShape::default())
        }
        fn open(
            &self,
            _: wfd_source::format::Mode,
        ) -> hw::Result<Box<dyn hw::Capture<hw::Picture>>> {
            panic!("the camera fell off")
        }
    }
    let (display, events) = source(|builder| builder.video(Broken));
    for _ in 0..2 {
        let _remote = sink(display.local_addr(), |builder| builder);
        assert!(events.failure().cause().contains("the camera fell off"));
    }
}

#[test]
fn at_a_terminal_a_stranger_is_asked_about_and_keys_control_the_session() {
    needs!(NAMESPACES);
    let mut scene = Scene::new();
    let _namespace = scene.isolate();
    scene.output("ip address add 192.0.2.1/32 dev lo");
    let (mut source, press) =
        at_terminal(&scene, "wfd-source listen 192.0.2.1:0 --video test --max-mode 480p60");
    source.wait_for("keys: ");
    let mut refused = scene.sink(source.address(), "--name 'first\x1b[2J'");
    assert!(!source.wait_for("press y").contains('\x1b'));
    press("n");
    refused.fail(&["went away"]);

    let line =
        format!("wfd-sink connect {} --name second --display none --stats -", source.address());
    let (mut sink, press_at_sink) = at_terminal(&scene, &line);
    source.wait_for("\"second\" at 192.0.2.1 wants");
    press("y");
    let wait_for = |state: &str| sink.wait_for_stats(|stats| stats["state"] == state);
    wait_for("playing");
    press("p");
    wait_for("paused");
    press_at_sink(" ");
    wait_for("playing");
    press_at_sink("q");
    sink.succeed();
    press("Q");
    source.succeed();
}
