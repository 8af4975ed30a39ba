//! What all but the codecs costs at each end, as the bitrate grows to 200 Mbit/s.

use std::error::Error;
use std::process::Command;
use std::time::{Duration, Instant};

use wfd_sink::hw::{self, Bytes, Codec, Decoder, Decoders, Picture, Sound};
use wfd_source::format::{AudioCodec, Bitrate, Mode, Profile, Size, VideoCodec};
use wfd_source::{EncodedVideo, RemoteDisplay};

const MODE: Mode = Mode::progressive(3840, 2160, 60);
const SECONDS: u64 = 6;

/// Answers each unit with a picture that costs nothing.
struct NoDecoder(bool);

impl Codec<Bytes, Picture> for NoDecoder {
    fn push(&mut self, _: Bytes) -> hw::Result<()> {
        self.0 = true;
        Ok(())
    }

    fn pull(&mut self) -> hw::Result<Option<Picture>> {
        std::mem::take(&mut self.0)
            .then(|| Picture::from_bgrx(Size::new(1, 1), &[0; 4][..]))
            .transpose()
    }
}

impl Decoders for NoDecoder {
    fn has_video(&self, _: VideoCodec) -> bool {
        true
    }

    fn has_audio(&self, _: AudioCodec) -> bool {
        false
    }

    fn video(&self, _: VideoCodec) -> hw::Result<Decoder<Picture>> {
        Ok(Box::new(Self(false)))
    }

    fn audio(&self, codec: AudioCodec) -> hw::Result<Decoder<Sound>> {
        hw::Software::default().audio(codec)
    }
}

fn processor_time() -> Duration {
    nix::time::ClockId::CLOCK_PROCESS_CPUTIME_ID.now().unwrap().into()
}

fn cost_since(before: Duration) -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib: u64 =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    format!(
        "{:4.1}% of a core, {} MiB",
        (processor_time() - before).as_secs_f64() * 100.0 / SECONDS as f64,
        kib / 1024
    )
}

fn sink(address: &str) -> Result<(), Box<dyn Error>> {
    let ((report, events), before) = (std::sync::mpsc::channel(), processor_time());
    let _source = wfd_sink::RemoteSource::builder()
        .decoders(NoDecoder(false))
        .on_event(move |event| _ = report.send(event))
        .connect([address.parse()?])?;
    let mut reports = events.iter().filter_map(|event| {
        if let wfd_sink::Event::Stats(report) = event { Some(report.counts) } else { None }
    });
    let counts = reports.nth(SECONDS as usize - 1).ok_or("the session failed")?;
    print!(
        "{:3} Mbit/s, {} frames, {} lost: sink {}; ",
        counts.bytes * 8 / SECONDS / 1_000_000,
        counts.frames,
        counts.packets_lost,
        cost_since(before)
    );
    Ok(())
}

fn source(megabits: u32) -> Result<(), Box<dyn Error>> {
    let (video, before) = (EncodedVideo::new(MODE, Profile::High), processor_time());
    let display = RemoteDisplay::builder()
        .encoded_video(video.clone())
        .bitrate(Bitrate::new(megabits * 1_000_000))
        .listen("127.0.0.1:0".parse()?)?;
    let mut sink = Command::new(std::env::current_exe()?)
        .args(["sink", &display.local_addr().to_string()])
        .spawn()?;
    let unit = Bytes::from(
        [
            vec![0, 0, 0, 1, 0x65],
            vec![0x55; (megabits * 1_000_000 / 8 / MODE.frame_rate()) as usize],
        ]
        .concat(),
    );
    let mut next = Instant::now();
    while sink.try_wait()?.is_none() {
        video.push(unit.clone());
        next += MODE.frame_interval();
        std::thread::sleep(next.saturating_duration_since(Instant::now()));
    }
    if !sink.wait()?.success() {
        return Err("the sink failed".into());
    }
    println!("source {}", cost_since(before));
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    match &std::env::args().collect::<Vec<_>>()[1..] {
        [_, address] => sink(address),
        _ => [20, 50, 100, 200].into_iter().try_for_each(source),
    }
}
