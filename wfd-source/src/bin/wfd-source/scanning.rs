//! `scan`.

use std::time::Duration;

use wfd_cli::{Console, Input, LinkOptions, print, say};
use wfd_link::{Event, Link, Options, Sighting};
use wfd_source::Failure;

pub fn describe(display: &Sighting) -> String {
    let Sighting { name, link, address, available, .. } = display;
    format!(
        "{name:<32}  {:<6}  {address:<21}  {}",
        link.to_string(),
        if *available { "available" } else { "busy" }
    )
}

pub fn scan(links: &LinkOptions, time: Duration, json: bool) -> Result<(), Failure> {
    let mut console = Console::open();
    let (send, options) =
        (console.sender(), Options::source(&links.name(), wfd_protocol::rtsp::DEFAULT_PORT));
    let links = links.open(options, move |_, event| send(event))?;
    console.take_over()?;
    links.iter().for_each(Link::scan);
    console.quit_after(Some(time));
    let (mut working, mut has_found) = (links.len(), false);
    while let input @ (Input::Event(_) | Input::Key(_) | Input::Play(_)) = console.wait(None) {
        let Input::Event(event) = input else { continue };
        match event {
            Event::Found(display) => {
                has_found = true;
                print(if json {
                    serde_json::json!(display).to_string()
                } else {
                    describe(&display)
                });
            }
            Event::Broken(failure) if working == 1 => return Err(failure),
            Event::Broken(failure) => {
                working -= 1;
                say(failure);
            }
            _ => {}
        }
    }
    if !has_found {
        say(
            "no display was found; put it in its mirroring mode, or look for longer with --seconds",
        );
    }
    Ok(())
}
