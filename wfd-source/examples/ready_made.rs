//! A source of ready-made H.264: `ready_made 127.0.0.1:7236 clip.h264`. To make a clip:
//!
//! ```sh
//! ffmpeg -f lavfi -i testsrc2=640x480:60:d=2 -profile:v baseline -x264-params aud=1 clip.h264
//! ```

use wfd_source::format::{Mode, Profile};
use wfd_source::hw::Bytes;
use wfd_source::{EncodedVideo, Event, RemoteDisplay};

const MODE: Mode = Mode::progressive(640, 480, 60);
const DELIMITER: [u8; 5] = [0, 0, 0, 1, 9];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, address, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give an address to listen on, and a file".into());
    };
    let clip = Bytes::from(std::fs::read(path)?);
    let starts: Vec<_> = (0..clip.len())
        .filter(|at| clip[*at..].starts_with(&DELIMITER))
        .chain([clip.len()])
        .collect();
    let units: Vec<_> = starts.windows(2).map(|ends| clip.slice(ends[0]..ends[1])).collect();

    let (video, (report, events)) =
        (EncodedVideo::new(MODE, Profile::ConstrainedBaseline), std::sync::mpsc::channel());
    let display = RemoteDisplay::builder()
        .encoded_video(video.clone())
        .on_event(move |event| _ = report.send(event))
        .listen(address.parse()?)?;
    println!("listening on {}", display.local_addr());
    let mut next = 0;
    while !events.try_iter().any(|event| matches!(event, Event::Disconnected(..))) {
        // A live encoder would be told to make one, and would follow `video.bitrate()`.
        next = if video.wants_key_frame() || next == units.len() { 0 } else { next };
        video.push(units.get(next).ok_or("the file has no access unit delimiters")?.clone());
        next += 1;
        std::thread::sleep(MODE.frame_interval());
    }
    Ok(())
}
