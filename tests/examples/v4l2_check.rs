//! Runs the codec actor on the kernel's `vicodec`: `v4l2_check ENCODER DECODER [CAMERA]`.

use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_looper::{Looper, Owned};
use wfd_protocol::time::Timestamp;
use wfd_source::format::{Bitrate, Mode, Profile, Size, VideoFormat};
use wfd_source::hw::v4l2::{Camera, Device};
use wfd_source::hw::*;

const FWHT: [u8; 4] = *b"FWHT";

struct Running<I, O>(Owned<CodecActor<I, O>>, Receiver<CodecEvent<O>>);

impl<I: Send + 'static, O: Send + 'static> Running<I, O> {
    fn start(open: impl FnOnce() -> Result<Box<dyn Codec<I, O>>> + Send + 'static) -> Self {
        let (sender, events) = channel();
        Self(
            Looper::start("codec").unwrap().register("CodecActor", |_| {
                CodecActor::new(open(), tracing::Span::none, sender.into())
            }),
            events,
        )
    }

    fn next(&self) -> O {
        loop {
            match self.1.recv_timeout(Duration::from_secs(30)).expect("an output") {
                CodecEvent::Output(output) => return output,
                CodecEvent::Opened(Err(error)) | CodecEvent::Failed(error) => panic!("{error}"),
                _ => {}
            }
        }
    }

    /// With `drains`, it is drained before its output is waited for.
    fn pass(&self, input: I, drains: bool) -> O {
        self.0.tell(Input(input));
        drains.then(|| self.0.tell(Drain));
        self.next()
    }
}

fn encoder(device: &Device, mode: Mode) -> Running<Job<Picture>, Coded> {
    let (device, format) = (device.clone(), VideoFormat::new(mode, Profile::ConstrainedBaseline));
    Running::start(move || {
        device.encoder_to(
            FWHT,
            VideoEncoding::new(format, Bitrate::new(8_000_000), Duration::from_secs(60)),
        )
    })
}

fn decoder(device: &Device) -> Running<Bytes, Picture> {
    let device = device.clone();
    Running::start(move || device.decoder_of(FWHT))
}

fn rgb(picture: &Picture, size: Size) -> Vec<u8> {
    let mut data = vec![0; size.area() as usize * 4];
    Fitter::default()
        .to_bgrx(picture, PlaneMut { data: &mut data, stride: size.width as usize * 4 }, size)
        .unwrap();
    data.chunks(4).flat_map(|pixel| &pixel[..3]).copied().collect()
}

fn compare(sent: &Picture, received: &Picture) {
    assert_eq!(sent.size(), received.size());
    let (a, b) = (rgb(sent, sent.size()), rgb(received, sent.size()));
    let difference =
        a.iter().zip(&b).map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / a.len() as f64;
    assert!(difference < 5.0, "the pictures differ by {difference} levels");
}

/// From the flags in FWHT's header.
fn is_key_frame(frame: &[u8]) -> bool {
    u32::from_be_bytes(frame[20..24].try_into().unwrap()) & 1 << 10 != 0
}

fn main() {
    let paths: Vec<String> = std::env::args().skip(1).collect();
    let [encoding, decoding] = [0, 1].map(|n| Device::at(paths[n].as_ref()).unwrap());
    let (first_decoder, second_decoder) = (decoder(&decoding), decoder(&decoding));
    for mode in [Mode::progressive(640, 360, 30), Mode::progressive(854, 484, 30)] {
        let (mut pictures, first, second) = (
            TestPicture::default().open(mode).unwrap(),
            encoder(&encoding, mode),
            encoder(&encoding, mode),
        );
        for number in 0..6 {
            let (sent, pts, drains) = (
                pictures.take(Instant::now()).unwrap().frame,
                Timestamp::new(1000 + number),
                number == 5,
            );
            let coded = first.pass(Job::new(sent.clone(), pts, number == 3), drains);
            assert_eq!(
                (coded.pts, is_key_frame(&coded.data)),
                (pts, number == 0 || number == 3),
                "frame {number}"
            );
            let decoded = first_decoder.pass(coded.data, drains);
            compare(&sent, &decoded);
            // The decoder's memory goes into another encoder as it is.
            assert!(decoded.dmabuf().is_some());
            compare(
                &sent,
                &second_decoder.pass(second.pass(Job::new(decoded, pts, false), false).data, false),
            );
        }
        println!("{mode}: encoded and decoded twice, with a key frame and a drain");
    }
    if let Some(path) = paths.get(2) {
        let (camera, mode) = (Camera::new(path), Mode::progressive(640, 360, 30));
        let mut film = camera.open(mode).unwrap();
        while film.poll(Instant::now()).unwrap() != Readiness::Ready {
            std::thread::sleep(Duration::from_millis(20));
        }
        let sent = film.take(Instant::now()).unwrap().frame;
        let coded = encoder(&encoding, mode.resized(sent.size()))
            .pass(Job::new(sent.clone(), Timestamp::new(0), true), false);
        compare(&sent, &decoder(&decoding).pass(coded.data, false));
        println!("a camera's picture of {} came back", sent.size());
    }
}
