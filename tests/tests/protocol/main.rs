//! The protocol in memory, under a simulated clock.

mod bad_link;
mod capability_quirks;
mod control;
mod damage;
mod rtsp_quirks;
mod time_outs;
mod transport_stream;

use wfd_protocol::session::{Ending, PlayState};
use wfd_tests::{Pair, Wire};

const PLAYING: [Option<PlayState>; 2] = [Some(PlayState::Playing); 2];

/// A session in which every message goes through `tamper`, after it has played for two minutes.
#[track_caller]
fn plays(tamper: impl FnMut(&mut Wire) + 'static) -> Pair {
    let mut pair = Pair::default();
    pair.tamper(tamper).run(120.0);
    assert_eq!(pair.states(), PLAYING, "{:?} {:?}", pair.source_ending(), pair.sink_ending());
    pair
}

#[track_caller]
fn assert_failed(ending: Option<&Ending>, phrases: &[&str]) {
    let Some(Ending::Failed(failure)) = ending else { panic!("it did not fail: {ending:?}") };
    assert!(phrases.iter().all(|phrase| failure.to_string().contains(phrase)), "{failure}");
}
