//! The two libraries, with their events gathered.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use wfd_sink::RemoteSource;
use wfd_sink::hw::{self, AudioOutput, Speaker, TestPicture, TestTone};
use wfd_source::RemoteDisplay;

use super::eventually;

pub struct Events<E>(Arc<Mutex<Vec<E>>>);

impl<E: Send + std::fmt::Debug + 'static> Events<E> {
    pub fn new() -> (Self, impl Fn(E) + Send + Sync + 'static) {
        let events = Arc::new(Mutex::new(Vec::new()));
        (Self(events.clone()), move |event| events.lock().unwrap().push(event))
    }

    /// Uses up events until `pick` takes one.
    #[track_caller]
    pub fn next<T>(&self, mut pick: impl FnMut(E) -> Option<T>) -> T {
        let mut seen = Vec::new();
        eventually(|| {
            while let Some(event) = {
                Some(self.0.lock().unwrap())
                    .filter(|events| !events.is_empty())
                    .map(|mut events| events.remove(0))
            } {
                seen.push(format!("{event:?}"));
                if let Some(value) = pick(event) {
                    return Ok(value);
                }
            }
            Err(seen.iter().rev().take(4).cloned().collect::<Vec<_>>())
        })
    }
}

impl Events<wfd_sink::Event> {
    #[track_caller]
    pub fn report(&self, wanted: impl Fn(&wfd_sink::Report) -> bool) -> wfd_sink::Report {
        use wfd_sink::Event::{Changed, Connected, Stats};
        self.next(|event| {
            if let Connected(report) | Changed(report) | Stats(report) = event {
                Some(report).filter(&wanted)
            } else {
                None
            }
        })
    }

    #[track_caller]
    pub fn failure(&self) -> wfd_sink::Failure {
        self.next(|event| {
            if let wfd_sink::Event::Error { failure, .. } = event { Some(failure) } else { None }
        })
    }
}

impl Events<wfd_source::Event> {
    #[track_caller]
    pub fn report(&self, wanted: impl Fn(&wfd_source::Report) -> bool) -> wfd_source::Report {
        use wfd_source::Event::{Changed, Connected, Stats};
        self.next(|event| {
            if let Connected(report) | Changed(report) | Stats(report) = event {
                Some(report).filter(&wanted)
            } else {
                None
            }
        })
    }

    #[track_caller]
    pub fn failure(&self) -> wfd_source::Failure {
        self.next(|event| {
            if let wfd_source::Event::Error { failure, .. } = event { Some(failure) } else { None }
        })
    }
}

pub fn source(
    configure: impl FnOnce(wfd_source::Builder) -> wfd_source::Builder,
) -> (RemoteDisplay, Events<wfd_source::Event>) {
    let (events, gather) = Events::new();
    let builder = RemoteDisplay::builder().video(TestPicture::default()).audio(TestTone::default());
    let builder = builder.max_mode(wfd_source::format::Mode::MANDATORY).on_event(gather);
    (configure(builder).listen("127.0.0.1:0".parse().unwrap()).unwrap(), events)
}

pub fn sink(
    source: SocketAddr,
    configure: impl FnOnce(wfd_sink::Builder) -> wfd_sink::Builder,
) -> (RemoteSource, Events<wfd_sink::Event>) {
    let (events, gather) = Events::new();
    (configure(RemoteSource::builder().on_event(gather)).connect([source]).unwrap(), events)
}

/// Keeps what is played on the left speaker.
#[derive(Clone, Default)]
pub struct Ear(Arc<Mutex<Vec<i16>>>);

impl Ear {
    #[track_caller]
    pub fn wait_for_tone(&self, is_heard: bool) {
        self.0.lock().unwrap().clear();
        let heard = || {
            Some(self.0.lock().unwrap())
                .filter(|heard| heard.len() > 4800)
                .map(|heard| super::judge::tone(&heard))
        };
        super::until(heard, |level| {
            level.is_some_and(|level| if is_heard { level > 7000.0 } else { level < 10.0 })
        });
    }
}

impl AudioOutput for Ear {
    fn open(&self, _: u32) -> hw::Result<Box<dyn Speaker>> {
        Ok(Box::new(self.clone()))
    }
}

impl Speaker for Ear {
    fn play(&mut self, samples: &[i16]) -> hw::Result<()> {
        self.0.lock().unwrap().extend(samples.iter().step_by(2));
        Ok(())
    }

    fn delay(&mut self) -> hw::Result<Duration> {
        Ok(Duration::from_millis(15))
    }
}
