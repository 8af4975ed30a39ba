//! A source that draws its own frames, and plays its own tone: `own_frames 127.0.0.1:7236`.

use std::time::{Duration, Instant};

use wfd_source::format::Size;
use wfd_source::hw::{Picture, PictureFeed, SoundFeed};
use wfd_source::{Event, RemoteDisplay};

const SIZE: Size = Size::new(640, 480);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).ok_or("give an address to listen on")?.parse()?;
    let (pictures, sound) = (PictureFeed::new(SIZE), SoundFeed::default());
    let (report, events) = std::sync::mpsc::channel();
    let builder = RemoteDisplay::builder().video(pictures.clone()).audio(sound.clone());
    let display = builder.on_event(move |event| _ = report.send(event)).listen(address)?;
    println!("listening on {}", display.local_addr());

    let tone: Vec<i16> =
        (0..960).flat_map(|at| [if at % 96 < 48 { 2000 } else { -2000 }; 2]).collect();
    let (start, mut frame) = (Instant::now(), 0);
    while !events.try_iter().any(|event| matches!(event, Event::Disconnected(..))) {
        let row = |y| {
            if y == frame % SIZE.height { [255; 4] } else { [255, 0, 0, 0] }
                .repeat(SIZE.width as usize)
        };
        pictures.push(Picture::from_bgrx(
            SIZE,
            (0..SIZE.height).map(row).collect::<Vec<_>>().concat(),
        )?);
        sound.push(&tone);
        frame += 1;
        std::thread::sleep((Duration::from_millis(20) * frame).saturating_sub(start.elapsed()));
    }
    Ok(())
}
