//! Follows one session: its events, and the keys at the terminal.

use std::time::Duration;

use wfd_cli::{Console, Input, Output, other_transport, say};
use wfd_sink::{Counts, Event, Failure, PlayState, RemoteSource, Report, Route};

pub const KEYS: &str = "keys: p pause or play, r resume, s standby, t UDP or TCP, k key frame, \
                    1 or 2 sound to the primary or secondary sink, q quit";

fn figures(counts: &Counts) -> String {
    let Counts { frames, audio_frames, packets, packets_lost, packets_recovered, .. } = counts;
    format!(
        "{frames} frames, {audio_frames} audio frames, {packets} packets ({packets_lost} lost, {packets_recovered} recovered)"
    )
}

pub struct Follower {
    output: Output,
    last: Option<Report>,
    pub failure: Option<Failure>,
}

impl Follower {
    pub fn new(output: Output) -> Self {
        Self { output, last: None, failure: None }
    }

    pub fn tell(&mut self, event: Event) {
        match event {
            Event::Connected(report) | Event::Changed(report) => {
                self.output.state(&report);
                self.last = Some(report);
            }
            Event::Stats(report) => self.output.stats(&report),
            Event::Input(true) => say("input goes to the source; Ctrl+Alt+F stays here"),
            Event::Input(false) => say("input stays here"),
            Event::Notice(text) => say(text),
            Event::Disconnected(report, ending) => {
                self.output.summary(&report, &ending, figures(&report.counts))
            }
            Event::Error { failure, .. } => self.failure = Some(failure),
            _ => {}
        }
    }

    pub fn press(&self, key: char, source: &RemoteSource) {
        match (key, &self.last) {
            ('p' | ' ', Some(last)) if last.state == Some(PlayState::Playing) => source.pause(),
            ('p' | ' ' | 'r', _) => source.resume(),
            ('s', _) => source.standby(),
            ('t', Some(last)) => source.switch_transport(other_transport(last.transport)),
            ('k', _) => source.request_key_frame(),
            ('1', _) => source.route_audio(Route::Primary),
            ('2', _) => source.route_audio(Route::Secondary),
            _ => {}
        }
    }
}

pub fn watch(
    source: RemoteSource,
    mut console: Console<Event>,
    output: Output,
    duration: Option<Duration>,
) -> Result<(), Failure> {
    let mut follower = Follower::new(output);
    console.take_over()?;
    if console.has_terminal() {
        say(KEYS);
    }
    loop {
        match console.wait(None) {
            Input::Quit | Input::Limit => break,
            Input::Play(plays) => {
                if plays {
                    source.resume()
                } else {
                    source.pause()
                }
            }
            Input::Key(key) => follower.press(key, &source),
            Input::Event(event) => {
                let is_over = matches!(event, Event::Disconnected(..) | Event::Error { .. });
                if matches!(event, Event::Connected(_)) {
                    console.quit_after(duration);
                }
                follower.tell(event);
                if is_over {
                    break;
                }
            }
        }
    }
    source.dispose();
    console.remaining_events().for_each(|event| follower.tell(event));
    follower.failure.map_or(Ok(()), Err)
}
