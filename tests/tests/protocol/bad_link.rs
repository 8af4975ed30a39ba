//! RTP's two ends over a simulated link that delays, reorders, loses and runs out of room.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use wfd_protocol::format::Bitrate;
use wfd_protocol::rtp::{Ordered, Receiver, Sender, SenderConfig};
use wfd_protocol::time::MediaClock;

const CEILING: f64 = 16e6;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Sink {
    Ours,
    PlainReports,
    Silent,
}

/// Times are in milliseconds.
#[derive(Clone, Copy)]
struct Link {
    delay: f64,
    jitter: f64,
    /// The chance that a burst of loss begins, and that it goes on.
    loss: (f64, f64),
    outage: (u64, u64),
    queue: f64,
    megabits: fn(u64) -> f64,
}

const CLEAN: Link = Link {
    delay: 2.0,
    jitter: 0.0,
    loss: (0.0, 0.0),
    outage: (0, 0),
    queue: 300.0,
    megabits: |_| 40.0,
};
const SQUEEZED: Link =
    Link { megabits: |ms| if (5000..15_000).contains(&ms) { 3.0 } else { 20.0 }, ..CLEAN };

#[derive(Default)]
struct Outcome {
    /// When each clean picture was made, and when it was shown.
    shown: Vec<(u64, u64)>,
    /// The video's bitrate and the link's queue, for each millisecond.
    bitrates: Vec<f64>,
    queues: Vec<f64>,
    resent: u64,
}

struct Way {
    in_flight: BTreeMap<(u64, u32), Bytes>,
    is_losing: bool,
    count: u32,
}

impl Way {
    fn send(&mut self, packet: Bytes, leaves: f64, link: &Link, random: &mut fastrand::Rng) {
        self.is_losing = random.f64() < if self.is_losing { link.loss.1 } else { link.loss.0 };
        self.count += 1;
        if !self.is_losing && !(link.outage.0..link.outage.1).contains(&(leaves as u64)) {
            self.in_flight.insert(
                ((leaves + link.delay + link.jitter * random.f64()) as u64, self.count),
                packet,
            );
        }
    }

    fn receive(&mut self, ms: u64) -> Option<Bytes> {
        self.in_flight.first_entry().filter(|next| next.key().0 <= ms).map(|next| next.remove())
    }
}

/// Sixty pictures a second from an encoder that uses its bitrate, with key frames of a tenth of a
/// second. A request for one takes the link's delay, and is made at most every 300 ms.
fn play(link: Link, sink: Sink, seconds: u64, seed: u64) -> Outcome {
    let (origin, mut random, mut outcome) =
        (Instant::now(), fastrand::Rng::with_seed(seed), Outcome::default());
    let (clock, ceiling, overhead) =
        (MediaClock::new(origin, Duration::ZERO), Bitrate::new(CEILING as u32), Bitrate::new(0));
    let mut sender = Sender::new(
        SenderConfig { clock, ceiling, overhead, has_feedback: sink == Sink::Ours, seed: !0 },
        SystemTime::UNIX_EPOCH,
        origin,
    );
    let mut receiver = Receiver::new(2, origin);
    (sink == Sink::Ours).then(|| receiver.give_feedback());
    let [mut down, mut up] =
        [(); 2].map(|()| Way { in_flight: BTreeMap::new(), is_losing: false, count: 0 });
    let (mut free_at, mut key_due, mut next_request, mut is_clean, mut saved) =
        (0.0_f64, Some(0), 0, false, 0.0_f64);

    for ms in 0..seconds * 1000 {
        let (now, bitrate, rate) = (
            origin + Duration::from_millis(ms),
            f64::from(sender.bitrate().bits_per_second()),
            (link.megabits)(ms) * 125.0,
        );
        let queue = (free_at - ms as f64).max(0.0);
        if ms * 60 % 1000 < 60 && !sender.is_congested(now) {
            let is_key = key_due.take_if(|due| *due <= ms).is_some();
            // The frames after a key frame pay for it.
            let share = if is_key { 6.0 } else { 1.0 - saved.min(0.3) };
            saved += share - 1.0;
            let mut frame = vec![0x47; (bitrate / 480.0 * share / 184.0) as usize * 188 + 188];
            frame.chunks_mut(188).for_each(|packet| {
                packet[1..10].copy_from_slice(&[&[0][..], &ms.to_be_bytes()].concat())
            });
            frame[1] = is_key.into();
            sender.push(&frame, true, now);
            sender.handle_backlog((queue * rate) as usize, false, now);
        } else if ms % 40 == 0 {
            sender.push(&[0x47; 188], false, now);
        }
        while let Some(packet) = up.receive(ms) {
            sender.handle_rtcp(&packet, now);
        }
        for packet in sender.poll_packets(now).into_iter().chain(sender.poll_report(now)) {
            if free_at < ms as f64 + link.queue {
                free_at = free_at.max(ms as f64) + (packet.len() + 28) as f64 / rate;
                down.send(packet, free_at, &link, &mut random);
            }
        }
        while let Some(packet) = down.receive(ms) {
            receiver.handle_datagram(&packet, now);
        }
        for packet in receiver
            .poll_rtcp(now)
            .into_iter()
            .filter(|packet| sink == Sink::Ours || sink == Sink::PlainReports && packet[1] == 201)
        {
            up.send(packet, ms as f64, &link, &mut random);
        }
        while let Some(item) = receiver.poll() {
            let Ordered::Packet(packet) = item else {
                is_clean = false;
                continue;
            };
            is_clean |= packet.payload[1] == 1;
            outcome.shown.extend(
                (packet.marker && is_clean)
                    .then(|| (u64::from_be_bytes(packet.payload[2..10].try_into().unwrap()), ms)),
            );
        }
        if !is_clean && ms >= next_request && ms > 300 {
            (key_due, next_request) = (Some(ms + link.delay as u64), ms + 300);
        }
        outcome.bitrates.push(bitrate);
        outcome.queues.push(queue);
    }
    Outcome { resent: sender.counts().resent, ..outcome }
}

fn most(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Each delay, with jitter that reorders and with bursts of loss.
fn rough(link: Link) -> impl Iterator<Item = (Link, u64)> {
    [(2.0, 1), (10.0, 2), (25.0, 3), (50.0, 4)].into_iter().map(move |(delay, seed)| {
        (Link { delay, jitter: delay / 5.0, loss: (0.005, 0.5), ..link }, seed)
    })
}

#[test]
fn on_a_clean_link_nothing_waits_and_only_the_key_frame_is_paced() {
    let outcome = play(CLEAN, Sink::Ours, 3, 1);
    assert_eq!((outcome.resent, mean(&outcome.bitrates)), (0, CEILING));
    assert!(
        outcome.shown[10..].iter().all(|(made, shown)| shown - made <= 10),
        "{:?}",
        outcome.shown
    );
    assert!(outcome.queues[0] < 25.0 && outcome.queues[1] < 25.0);
}

#[test]
fn loss_is_repaired_and_is_not_taken_for_congestion() {
    for (link, seed) in rough(CLEAN).chain([(Link { loss: (0.1, 0.1), ..CLEAN }, 5)]) {
        let outcome = play(link, Sink::Ours, 10, seed);
        assert!(
            outcome.shown.len() >= 600 * 9 / 10 && mean(&outcome.bitrates) > 0.9 * CEILING,
            "seed {seed}: {} {}",
            outcome.shown.len(),
            mean(&outcome.bitrates)
        );
    }
}

#[test]
fn the_picture_is_clean_again_soon_after_an_outage() {
    for (link, seed) in rough(Link { outage: (3000, 3300), ..CLEAN }) {
        let (_, shown) =
            *play(link, Sink::Ours, 5, seed).shown.iter().find(|(made, _)| *made >= 3000).unwrap();
        // The outage ends at the sink one delay later than at the source.
        assert!(
            shown as f64 - link.delay <= 3300.0 + 200.0 + 2.0 * (link.delay + link.jitter),
            "seed {seed}: {shown}"
        );
    }
}

#[test]
fn the_bitrate_follows_the_capacity_down_and_up() {
    for (link, seed) in rough(SQUEEZED) {
        let Outcome { bitrates, queues, .. } = play(link, Sink::Ours, 25, seed);
        let found = (
            queues[5000..6000].iter().skip(300).copied().fold(300.0, f64::min),
            mean(&queues[6000..15_000]),
            mean(&bitrates[7000..15_000]),
            most(&bitrates[15_000..]),
        );
        // A longer path hears of a queue later, and needs more key frames.
        assert!(
            found.0 < 20.0
                && found.1 < 25.0 + link.delay / 2.0 + link.jitter
                && found.2 > 1.8e6
                && found.3 >= 0.8 * CEILING,
            "seed {seed}: {found:?}"
        );
    }
}

#[test]
fn with_plain_reports_or_none_it_steps_down_and_recovers() {
    for sink in [Sink::PlainReports, Sink::Silent] {
        for (link, seed) in rough(SQUEEZED).step_by(3) {
            let Outcome { bitrates, queues, shown, resent } =
                play(Link { loss: (0.0, 0.0), outage: (2000, 2300), ..link }, sink, 70, seed);
            let found = (
                most(&queues[13_000..15_000]),
                most(&bitrates[15_000..]),
                shown.iter().filter(|(made, _)| *made > 65_000).count(),
                resent,
            );
            assert!(
                found.0 < 150.0 && found.1 >= 0.8 * CEILING && found.2 > 280 && resent == 0,
                "{sink:?}, seed {seed}: {found:?}"
            );
        }
    }
}

#[test]
fn a_source_that_never_resends_is_soon_not_waited_for() {
    let (origin, mut stream) = (Instant::now(), wfd_protocol::rtp::Packetizer::new(1, 0));
    let mut receiver = Receiver::new(2, origin);
    let mut wait = |second: u64| {
        let now = origin + Duration::from_secs(second);
        let packets =
            stream.packetize(&[0x47; 3 * 7 * 188], false, wfd_protocol::time::Timestamp::new(0));
        packets.iter().step_by(2).for_each(|packet| receiver.handle_datagram(packet, now));
        (0..200).find(|ms| {
            receiver.poll_rtcp(now + Duration::from_millis(*ms));
            std::iter::from_fn(|| receiver.poll()).any(|item| item == Ordered::Gap)
        })
    };
    assert_eq!([0, 1, 2, 3, 4].map(&mut wait), [80, 80, 80, 80, 15].map(Some));
}

#[test]
fn a_full_link_is_noticed_behind_a_queue_that_is_too_short_to_show() {
    let Outcome { bitrates, .. } = play(Link { queue: 15.0, ..SQUEEZED }, Sink::Ours, 15, 1);
    assert!((1.5e6..3.3e6).contains(&mean(&bitrates[9000..])), "{}", mean(&bitrates[9000..]));
}

#[test]
fn a_source_that_resends_slowly_is_waited_for_from_then_on() {
    let (origin, mut stream) = (Instant::now(), wfd_protocol::rtp::Packetizer::new(1, 0));
    let mut receiver = Receiver::new(2, origin);
    for second in 0..10 {
        let now = origin + Duration::from_secs(second);
        let packets =
            stream.packetize(&[0x47; 3 * 7 * 188], false, wfd_protocol::time::Timestamp::new(0));
        packets.iter().step_by(2).for_each(|packet| receiver.handle_datagram(packet, now));
        (0..100).for_each(|ms| drop(receiver.poll_rtcp(now + Duration::from_millis(ms))));
        // At first nothing is resent.
        (second >= 5)
            .then(|| receiver.handle_datagram(&packets[1], now + Duration::from_millis(100)));
        receiver.poll_rtcp(now + Duration::from_millis(900));
    }
    assert_eq!((receiver.counts().lost, receiver.counts().recovered), (6, 4));
}
