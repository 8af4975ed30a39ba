//! Follows a running source: its events, and the keys at the terminal.

use std::time::Duration;

use wfd_cli::{Console, Input, Output, other_transport, say};
use wfd_source::hw::Awake;
use wfd_source::{Admission, Counts, Ending, Event, PlayState, RemoteDisplay, Report};

pub const KEYS: &str = "keys: p pause or play, r resume, s standby, t UDP or TCP, i input, q quit";

fn figures(counts: &Counts) -> String {
    let Counts { frames, frames_dropped, audio_frames, packets, .. } = counts;
    format!(
        "{frames} frames ({frames_dropped} dropped), {audio_frames} audio frames, {packets} packets"
    )
}

pub struct Follower {
    output: Output,
    last: Option<Report>,
    question: Option<Admission>,
    /// One for each session.
    awake: Vec<Awake>,
    is_controlled: bool,
}

impl Follower {
    pub fn new(output: Output) -> Self {
        Self { output, last: None, question: None, awake: Vec::new(), is_controlled: false }
    }

    pub fn tell(&mut self, event: Event) {
        match event {
            Event::Negotiating(_) => self.awake.push(Awake::keep()),
            Event::Disconnected(..) => drop(self.awake.pop()),
            _ => {}
        }
        match event {
            Event::Asking(question) => {
                say(format!(
                    "{} wants to show this screen; press y to allow it, n to refuse",
                    question.peer()
                ));
                self.question = Some(question);
            }
            Event::Connected(report) | Event::Changed(report) => {
                self.output.state(&report);
                self.last = Some(report);
            }
            Event::Stats(report) => self.output.stats(&report),
            Event::Input(is_on) => {
                self.is_controlled = is_on;
                say(if is_on {
                    "the sink can now control this machine's keyboard and pointer"
                } else {
                    "the sink's input is off"
                });
            }
            Event::Notice(text) => say(text),
            Event::Disconnected(report, ending) => {
                self.output.summary(&report, &ending, figures(&report.counts))
            }
            Event::Error { peer, failure, .. } => {
                self.question.take_if(|question| Some(question.peer()) == peer.as_ref());
                self.output.failure(peer.as_ref(), &failure);
            }
            _ => {}
        }
    }

    pub fn press(&mut self, key: char, display: &RemoteDisplay) {
        match (key, &self.last) {
            ('y', _) => self.question.take().into_iter().for_each(Admission::admit),
            ('n', _) => self.question = None,
            ('p' | ' ', Some(last)) if last.state == Some(PlayState::Playing) => display.pause(),
            ('p' | ' ' | 'r', _) => display.resume(),
            ('i', _) => display.enable_input(!self.is_controlled),
            ('s', _) => display.standby(),
            ('t', Some(last)) => display.switch_transport(other_transport(last.transport)),
            _ => {}
        }
    }
}

pub fn serve(
    display: RemoteDisplay,
    mut console: Console<Event>,
    output: Output,
    duration: Option<Duration>,
) {
    let mut follower = Follower::new(output);

    if console.has_terminal() {
        say(KEYS);
    }
    loop {
        match console.wait(None) {
            Input::Quit | Input::Limit => break,
            Input::Play(plays) => {
                if plays {
                    display.resume()
                } else {
                    display.pause()
                }
            }
            Input::Key(key) => follower.press(key, &display),
            Input::Event(event) => {
                // Only the end of a file makes the source end a session by itself.
                let is_over = matches!(event, Event::Disconnected(_, Ending::Local));
                match event {
                    Event::Connected(_) => console.quit_after(duration),
                    Event::Disconnected(_, Ending::Failed(_)) => console.quit_after(None),
                    _ => {}
                }
                follower.tell(event);
                if is_over {
                    break;
                }
            }
        }
    }
    display.dispose();
    console.remaining_events().for_each(|event| follower.tell(event));
}
