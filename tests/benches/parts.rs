//! The looper beside plain actix and a bare channel; the muxer, the demuxer and the RTSP parser.
#![allow(missing_docs)]

use std::hint::black_box;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use actix::Actor;
use bytes::BytesMut;
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use wfd_looper::{Context, Handler, Handles, Looper, Reply};
use wfd_protocol::format::{Formats, Mode, Profile, VideoCodec, VideoFormat};
use wfd_protocol::params::Parameters;
use wfd_protocol::rtsp::{Decoder, Message, Status};
use wfd_protocol::time::Timestamp;
use wfd_protocol::ts::{AccessUnit, Codec, Demuxer, Muxer, Program};

const BATCH: u64 = 1000;
const DELAY: Duration = Duration::from_millis(1);

struct Echo;

/// Answered with the time of its handling, if it has somewhere to answer.
#[derive(Clone)]
struct Ping(Option<Sender<Instant>>);

impl Ping {
    fn answer(self) {
        self.0.into_iter().for_each(|to| to.send(Instant::now()).unwrap());
    }
}

impl Handler for Echo {}

impl Handles<Ping> for Echo {
    fn handle(&mut self, ping: Ping, _: &mut Context<Self>) {
        ping.answer();
    }
}

impl Handles<Reply<()>> for Echo {
    fn handle(&mut self, reply: Reply<()>, _: &mut Context<Self>) {
        reply.send(());
    }
}

impl Actor for Echo {
    type Context = actix::Context<Self>;
}

struct After(Option<Duration>, Ping);

impl actix::Message for After {
    type Result = ();
}

impl actix::Handler<After> for Echo {
    type Result = ();

    fn handle(&mut self, After(delay, ping): After, ctx: &mut Self::Context) {
        match delay {
            Some(delay) => drop(actix::AsyncContext::run_later(ctx, delay, |_, _| ping.answer())),
            None => ping.answer(),
        }
    }
}

fn looper(criterion: &mut Criterion) {
    let ours = Looper::start("bench").unwrap().register("Echo", |_| Echo);
    let (started, start) = mpsc::channel();
    std::thread::spawn(move || {
        let system = actix::System::new();
        system.block_on(async { started.send(Echo.start()).unwrap() });
        system.run()
    });
    let (plain, (bare, inbox)) = (start.recv().unwrap(), mpsc::channel());
    std::thread::spawn(move || {
        for After(delay, ping) in inbox {
            delay.into_iter().for_each(std::thread::sleep);
            ping.answer();
        }
    });
    let ways: [(&str, &dyn Fn(After)); 3] = [
        ("looper", &|After(delay, ping)| match delay {
            Some(delay) => drop(ours.post_delayed(ping, delay)),
            None => ours.tell(ping),
        }),
        ("actix", &|message| plain.do_send(message)),
        ("channel", &|message| bare.send(message).unwrap()),
    ];
    let (answer, answers) = mpsc::channel();
    for (name, send) in ways {
        let round_trip = |delay| {
            let sent = Instant::now();
            send(After(delay, Ping(Some(answer.clone()))));
            answers.recv().unwrap() - sent
        };
        criterion.bench_function(&format!("post {BATCH}/{name}"), |bench| {
            bench.iter(|| {
                (1..BATCH).for_each(|_| send(After(None, Ping(None))));
                round_trip(None)
            })
        });
        criterion.bench_function(&format!("ask/{name}"), |bench| match name {
            "looper" => bench.iter(|| ours.ask(|reply: Reply<()>| reply, Duration::from_secs(5))),
            _ => bench.iter(|| round_trip(None)),
        });
        criterion.bench_function(&format!("timer lateness/{name}"), |bench| {
            bench.iter_custom(|count| {
                (0..count).map(|_| round_trip(Some(DELAY)).saturating_sub(DELAY)).sum()
            })
        });
    }
}

fn transport_stream(criterion: &mut Criterion) {
    let video = Some(VideoFormat::new(Mode::MANDATORY, Profile::ConstrainedBaseline));
    let mut muxer = Muxer::new(Program {
        formats: Formats { video, audio: None },
        protected: false,
        lpcm_descriptor: true,
    });
    let unit = AccessUnit {
        codec: Codec::Video(VideoCodec::H264),
        pts: Some(Timestamp::new(0)),
        data: vec![0x55; 33_000].into(),
        protection: None,
    };
    // Sixteen, so that the continuity counters are back where they began.
    let mut write = |stream: &mut BytesMut| {
        stream.clear();
        muxer.write_tables(stream);
        (0..16).for_each(|_| muxer.write_unit(black_box(&unit), stream));
    };
    let (mut stream, mut demuxer, mut group) =
        (BytesMut::new(), Demuxer::default(), criterion.benchmark_group("transport stream"));
    write(&mut stream);
    group.throughput(Throughput::Bytes(stream.len() as u64));
    let mut copy = stream.to_vec();
    group.bench_function("copy", |bench| {
        bench.iter(|| black_box(&mut copy).copy_from_slice(&stream))
    });
    group.bench_function("mux", |bench| bench.iter(|| write(&mut stream)));
    group.bench_function("demux", |bench| {
        bench.iter(|| {
            stream.chunks(7 * 188).for_each(|payload| demuxer.push(payload, false));
            assert_eq!(std::iter::from_fn(|| demuxer.poll_event()).count(), 16);
        })
    });
}

fn rtsp(criterion: &mut Criterion) {
    let body = "wfd_video_formats: 40 00 02 10 0001ffff 1fffffff 00000fff 00 0000 0000 11 none none\n\
                wfd_audio_codecs: LPCM 00000003 00, AAC 0000000f 00\n\
                wfd_client_rtp_ports: RTP/AVP/UDP;unicast 19000 0 mode=play";
    let bytes = Message::response(Status::OK)
        .with("CSeq", 2)
        .with_parameters(&Parameters::parse(body))
        .encode();
    criterion.bench_function("rtsp/capabilities", |bench| {
        bench.iter(|| Decoder::default().decode(&mut BytesMut::from(&bytes[..])).unwrap())
    });
}

criterion_group! {
    name = parts;
    config = Criterion::default().warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(1)).sample_size(20);
    targets = looper, transport_stream, rtsp
}
criterion_main!(parts);
