//! The time from input at the sink to its injection at the source, while video plays, beside a bare
//! TCP hop between two threads.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use wfd_sink::input::{Devices, InputEvent};

const EVENTS: usize = 1000;

fn measure(name: &str, arrivals: &Receiver<Instant>, mut send: impl FnMut(bool)) {
    let mut time = |number: usize| {
        std::thread::sleep(Duration::from_micros(fastrand::u64(1000..5000)));
        let sent = Instant::now();
        send(number.is_multiple_of(2));
        arrivals.recv().unwrap() - sent
    };
    let mut times: Vec<Duration> = (0..EVENTS).map(&mut time).collect();
    times.sort();
    println!("{name}: median {:?}, p95 {:?}", times[EVENTS / 2], times[EVENTS * 95 / 100]);
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let ((arrived, arrivals), (report, events)) = (channel(), channel());
    let for_tcp = arrived.clone();
    let source = wfd_source::RemoteDisplay::builder()
        .video(wfd_source::hw::TestPicture::default())
        .mode("1280x720p60".parse::<wfd_source::format::Mode>()?)
        .input(move |_| _ = arrived.send(Instant::now()))
        .listen("127.0.0.1:0".parse()?)?;
    let sink = wfd_sink::RemoteSource::builder()
        .input_devices(Devices::ALL)
        .on_event(move |event| _ = report.send(event))
        .connect([source.local_addr()])?;
    events.iter().find(|event| matches!(event, wfd_sink::Event::Stats(_)));
    measure("input", &arrivals, |is_down| sink.send_input(InputEvent::Key(4, is_down)));

    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (mut near, mut far) = (TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0);
    near.set_nodelay(true)?;
    std::thread::spawn(move || {
        while far.read_exact(&mut [0; 18]).is_ok() && for_tcp.send(Instant::now()).is_ok() {}
    });
    measure("bare TCP", &arrivals, |_| near.write_all(&[0; 18]).unwrap());
    Ok(())
}
