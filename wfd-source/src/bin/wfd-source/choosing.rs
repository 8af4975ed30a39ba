//! Looking for the display that was named, or letting the person pick one.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use wfd_cli::{Address, Console, Digits, Input, say};
use wfd_link::{Event, Link, LinkKind, Sighting};
use wfd_protocol::discovery::mice;
use wfd_source::{Failure, FailureKind, Step};

use crate::casting::News;
use crate::matching::{Verdict, has_changed, judge};
use crate::remembered::Remembered;
use crate::scanning::describe;

/// How long to look on each link, and how long after a match to wait for a second of that name.
const ON_LAN: (Duration, Duration) = (Duration::from_secs(8), Duration::from_millis(400));
const ON_DIRECT: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(2));
/// How long something that may be a host name is first looked for as a display's name.
const BEFORE_DNS: Duration = Duration::from_secs(1);

fn as_host(target: &str) -> Option<Sighting> {
    let mut address: Address =
        target.parse().ok().filter(|address: &Address| !address.host.is_empty())?;
    if !target.contains(&format!(":{}", address.port)) {
        address.port = mice::PORT;
    }
    address.resolve("").ok().map(|found| Sighting::at(found[0]))
}

/// The display, if `target` is an IP address or the alias of one, and so needs no looking for.
pub fn by_address(target: &str, known: &[Remembered]) -> Option<Sighting> {
    let aliased = known.iter().find(|known| {
        known.has_alias(target) && known.link == LinkKind::Lan && known.id == known.address
    });
    let target = aliased.map_or(target, |known| &known.address);
    let host = target.parse::<Address>().ok()?.host;
    host.split('%').next()?.parse::<IpAddr>().ok().and_then(|_| as_host(target))
}

fn undecided(cause: impl std::fmt::Display, remedy: impl std::fmt::Display) -> Failure {
    Failure::new(FailureKind::NotAdmitted, Step::Discovery, cause, remedy)
}

pub struct Chooser<'a> {
    pub console: &'a mut Console<News>,
    pub links: &'a [Link],
    pub known: &'a [Remembered],
    pub seen: Vec<Sighting>,
    pub broken_links: usize,
}

impl Chooser<'_> {
    /// Waits for one input, and keeps the list up to date.
    fn wait(&mut self, limit: Option<Instant>) -> Result<Input<News>, Failure> {
        let input = self.console.wait(limit);
        match &input {
            Input::Event(News::Link(_, event @ (Event::Found(display) | Event::Lost(display)))) => {
                self.seen.retain(|seen| {
                    (seen.link, &seen.address, &seen.name)
                        != (display.link, &display.address, &display.name)
                });
                self.seen.extend(matches!(event, Event::Found(_)).then(|| display.clone()));
                // A display with two interfaces on one network can take itself for a namesake, and add "(2)".
                let is_twin = |seen: &Sighting| {
                    (seen.link, &seen.address, &seen.id)
                        == (display.link, &display.address, &display.id)
                };
                let plainest = self
                    .seen
                    .iter()
                    .filter(|seen| is_twin(seen))
                    .map(|seen| seen.name.clone())
                    .min();
                self.seen.retain(|seen| !is_twin(seen) || Some(&seen.name) == plainest.as_ref());
            }
            Input::Event(News::Link(_, Event::Broken(failure))) => {
                self.broken_links += 1;
                if self.broken_links == self.links.len() {
                    return Err(failure.clone());
                }
                say(failure);
            }
            _ => {}
        }
        Ok(input)
    }

    /// `None` if the person has left.
    pub fn choose(&mut self, target: Option<&str>) -> Result<Option<Sighting>, Failure> {
        self.links.iter().for_each(Link::scan);
        say(format!(
            "looking for {}",
            target.map_or("displays".into(), |target| format!("{target:?}"))
        ));
        let Some(target) = target.filter(|target| !target.trim().is_empty()) else {
            return self.ask(None);
        };
        let (patience, settling) = if self.links.iter().any(|link| link.kind() == LinkKind::Direct)
        {
            ON_DIRECT
        } else {
            ON_LAN
        };
        let (began, mut matched) = (Instant::now(), None);
        let mut may_be_host = target.contains(['.', ':']) || target == "localhost";
        loop {
            let limit = matched.unwrap_or(began + if may_be_host { BEFORE_DNS } else { patience });
            let input = self.wait(Some(limit))?;
            match (input, judge(target, &self.seen, self.known)) {
                (Input::Quit, _) => return Ok(None),
                (Input::Limit, Verdict::One(display)) => return Ok(Some(display.clone())),
                (Input::Limit, Verdict::Changed(display)) => return self.confirm(display.clone()),
                (Input::Limit, Verdict::Ambiguous(displays)) => {
                    return self.ask(Some(displays.into_iter().cloned().collect()));
                }
                (Input::Limit, Verdict::Nobody) if may_be_host => match as_host(target) {
                    Some(display) => return Ok(Some(display)),
                    None => may_be_host = false,
                },
                (Input::Limit, Verdict::Nobody) => {
                    let others: Vec<_> = self
                        .seen
                        .iter()
                        .take(8)
                        .map(|display| format!("{:?}", display.name))
                        .collect();
                    let others = if others.is_empty() {
                        "none at all".into()
                    } else {
                        format!("only {}", others.join(", "))
                    };
                    let cause = format!(
                        "found no display called {target:?} in {} s, but {others}",
                        patience.as_secs()
                    );
                    return Err(undecided(
                        cause,
                        "put it in its mirroring mode, or cast to its IP address",
                    ));
                }
                (_, Verdict::Nobody) => matched = None,
                _ => matched = matched.or(Some(Instant::now() + settling)),
            }
        }
    }

    /// Has the person pick one of `among`, or of all that appear. A number never changes its meaning.
    fn ask(&mut self, among: Option<Vec<Sighting>>) -> Result<Option<Sighting>, Failure> {
        let (is_open, mut listed, mut digits) =
            (among.is_none(), Vec::<Sighting>::new(), Digits::default());
        let mut unlisted = among.unwrap_or_default();
        let limit = (!self.console.has_terminal())
            .then(|| Instant::now() + if is_open { ON_LAN.0 / 2 } else { Duration::ZERO });
        if limit.is_none() {
            say(if is_open {
                "type a display's number and Enter, or q"
            } else {
                "several displays have that name; type a number and Enter, or q"
            });
        }
        loop {
            for display in unlisted.drain(..).take(999 - listed.len()) {
                say(format!("{:>3}  {}", listed.len() + 1, describe(&display)));
                listed.push(display);
            }
            match self.wait(limit)? {
                Input::Quit => return Ok(None),
                Input::Limit if is_open => {
                    return Err(undecided(
                        "no display was named, and there is no terminal to ask at",
                        "run: wfd-source cast NAME",
                    ));
                }
                Input::Limit => {
                    return Err(undecided(
                        "the name is ambiguous: several displays have it",
                        "cast to one by its address or whole name, or use --link",
                    ));
                }
                Input::Key(key) => match digits
                    .press(key)
                    .map(|number| listed.get(number.parse::<usize>().ok()?.checked_sub(1)?))
                {
                    Some(Some(display)) if has_changed(display, self.known) => {
                        return self.confirm(display.clone());
                    }
                    Some(Some(display)) => return Ok(Some(display.clone())),
                    Some(None) => say("that is not one of the numbers"),
                    None => {}
                },
                Input::Event(News::Link(_, Event::Found(display))) if is_open => {
                    let is_new = listed
                        .iter()
                        .all(|own| (&own.address, &own.name) != (&display.address, &display.name));
                    unlisted.extend(is_new.then_some(display));
                }
                Input::Event(_) | Input::Play(_) => {}
            }
        }
    }

    fn confirm(&mut self, display: Sighting) -> Result<Option<Sighting>, Failure> {
        let cause = format!(
            "the identity of {:?} has changed: the one at {} is not the one that was remembered",
            display.name, display.address
        );
        if self.console.has_terminal() {
            say(format!("{cause}; press y to cast to it all the same, n to stop"));
        }
        while self.console.has_terminal() {
            match self.wait(None)? {
                Input::Quit => return Ok(None),
                Input::Key('y') => return Ok(Some(display)),
                Input::Key('n') => break,
                _ => {}
            }
        }
        Err(undecided(
            cause,
            "if it was replaced or reset, forget the old one: wfd-source displays forget NAME",
        ))
    }
}
