//! A vendor's parameter between a source and a sink, from tokio and on a socket of the program's own.

use tokio::sync::mpsc::unbounded_channel;
use wfd_sink::RemoteSource;
use wfd_source::{Parameter, RemoteDisplay};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let volume = |level| Parameter::new("acme_volume", level);
    let ((to_source, mut of_source), (to_sink, mut of_sink)) =
        (unbounded_channel(), unbounded_channel());
    let source = RemoteDisplay::builder()
        .audio(wfd_source::hw::TestTone::default())
        .parameter(volume(1)?)
        .on_event(move |event| _ = to_source.send(event))
        .listen_on(std::net::TcpListener::bind("127.0.0.1:0")?)?;
    let sink = RemoteSource::builder()
        .parameter(volume(2)?)
        .on_event(move |event| _ = to_sink.send(event))
        .connect([source.local_addr()])?;

    loop {
        tokio::select! {
            Some(event) = of_source.recv() => match event {
                wfd_source::Event::Connected(_) => source.set_parameter(volume(3)?),
                wfd_source::Event::Parameter(heard) => {
                    println!("the source hears {}", heard.value());
                    if heard == volume(4)? {
                        break;
                    }
                }
                _ => {}
            },
            Some(event) = of_sink.recv() => match event {
                wfd_sink::Event::Parameter(heard) => {
                    println!("the sink hears {}", heard.value());
                    if heard == volume(3)? {
                        sink.set_parameter(volume(4)?);
                    }
                }
                wfd_sink::Event::Error { failure, .. } => return Err(failure.into()),
                _ => {}
            },
        }
    }
    sink.dispose_async().await;
    source.dispose_async().await;
    Ok(())
}
