//! A sink that hands over decoded frames: `decoded_frames 127.0.0.1:7236`.

use std::sync::mpsc::sync_channel;
use std::time::Duration;

use wfd_sink::hw::{Fitter, PlaneMut};
use wfd_sink::{Event, RemoteSource};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).ok_or("give the source's address")?.parse()?;
    let (hand_over, pictures) = sync_channel(2);
    let source = RemoteSource::builder()
        .on_picture(move |picture| _ = hand_over.try_send(picture))
        .on_event(|event| match event {
            Event::Connected(report) => println!("playing {}", report.formats),
            Event::Error { failure, .. } => eprintln!("{failure}"),
            _ => {}
        })
        .connect([address])?;

    let (mut fitter, mut bgrx) = (Fitter::default(), Vec::new());
    for _ in 0..30 {
        let picture = pictures.recv_timeout(Duration::from_secs(30))?;
        let (size, stride) = (picture.size(), picture.size().width as usize * 4);
        bgrx.resize(stride * size.height as usize, 0);
        fitter.to_bgrx(&picture, PlaneMut { data: &mut bgrx, stride }, size)?;
        println!("{size}, beginning with blue, green and red {:?}", &bgrx[..3]);
    }
    source.dispose();
    Ok(())
}
