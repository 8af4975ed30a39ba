//! The looper's promises, through its public interface.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use wfd_looper::{
    AskError, Context, Gone, Handler, Handles, Looper, ManualClock, Owned, Quota, Reply, Roster,
    Watch,
};

const PATIENCE: Duration = Duration::from_secs(20);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

struct Probe {
    log: mpsc::Sender<(u32, Instant)>,
    kept: Option<Reply<u32>>,
    child: Option<Owned<Probe>>,
}

struct Note(u32);
struct Keep(Reply<u32>);
type Work = Box<dyn FnOnce(&mut Probe, &mut Context<Probe>) + Send>;

impl Handler for Probe {}

impl Handles<Note> for Probe {
    fn handle(&mut self, Note(number): Note, ctx: &mut Context<Self>) {
        self.log.send((number, ctx.now())).unwrap();
    }
}

impl Handles<Keep> for Probe {
    fn handle(&mut self, Keep(reply): Keep, _: &mut Context<Self>) {
        self.kept = Some(reply);
    }
}

impl Handles<Work> for Probe {
    fn handle(&mut self, work: Work, ctx: &mut Context<Self>) {
        work(self, ctx);
    }
}

fn work(work: impl FnOnce(&mut Probe, &mut Context<Probe>) + Send + 'static) -> Work {
    Box::new(work)
}

struct Bench {
    clock: ManualClock,
    looper: Looper,
    sender: mpsc::Sender<(u32, Instant)>,
    log: mpsc::Receiver<(u32, Instant)>,
}

impl Bench {
    fn new(name: &str) -> Self {
        let clock = ManualClock::default();
        let (sender, log) = mpsc::channel();
        Self { looper: Looper::with_clock(name, clock.clock()).unwrap(), clock, sender, log }
    }

    fn build(&self) -> impl FnOnce(&mut Context<Probe>) -> Probe + Send + use<> {
        let log = self.sender.clone();
        |_| Probe { log, kept: None, child: None }
    }

    fn probe(&self) -> Owned<Probe> {
        self.looper.register("probe", self.build())
    }

    fn notes(&self) -> Vec<u32> {
        self.clock.settle();
        self.log.try_iter().map(|(number, _)| number).collect()
    }
}

/// Keeps the probe's looper busy until the result is dropped.
fn block(probe: &Owned<Probe>) -> mpsc::Sender<()> {
    let ((release, released), (entered, enter)) = (mpsc::channel(), mpsc::channel());
    probe.tell(work(move |_, _| {
        entered.send(()).unwrap();
        let _ = released.recv();
    }));
    enter.recv().unwrap();
    release
}

#[test]
fn delivery_is_by_deadline_then_first_in_first_out_across_handlers() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let bench = Bench::new("order");
        let (probes, start) = ([bench.probe(), bench.probe()], bench.clock.now());
        let mut expected = Vec::new();
        for number in 0..200 {
            let delay = ms(random.u64(1..12));
            let pending = probes[random.usize(..2)].post_delayed(Note(number), delay).unwrap();
            if random.u8(..4) == 0 {
                assert!(pending.cancel());
            } else {
                expected.push((number, start + delay));
            }
        }
        expected.sort_by_key(|(_, deadline)| *deadline);
        bench.clock.advance(ms(12));
        assert_eq!(bench.log.try_iter().collect::<Vec<_>>(), expected, "seed {seed}");
    }
}

#[test]
fn messages_to_oneself_keep_their_order() {
    let bench = Bench::new("self");
    let probe = bench.probe();
    probe.tell(work(|_, ctx| (0..40).for_each(|number| ctx.address().tell(Note(number)))));
    assert_eq!(bench.notes(), (0..40).collect::<Vec<_>>());
}

#[test]
fn an_overdue_message_waits_for_its_handler_to_start() {
    let bench = Bench::new("overdue");
    let past = bench.clock.now();
    bench.clock.advance(ms(5));
    let first = bench.probe();
    let blocked = block(&first);
    let late = bench.probe();
    late.post_at(Note(1), past).unwrap();
    drop(blocked);
    assert_eq!(bench.notes(), [1]);
}

#[test]
fn the_real_clock_never_delivers_early() {
    let bench = Bench::new("unused");
    let probe = Looper::start("real").unwrap().register("probe", bench.build());
    let start = Instant::now();
    for delay in [30, 10, 20] {
        probe.post_at(Note(delay), start + ms(delay.into())).unwrap();
    }
    probe.post_delayed(Note(0), Duration::MAX).unwrap();
    for _ in 0..3 {
        let (delay, at) = bench.log.recv_timeout(PATIENCE).unwrap();
        assert!(delay > 0 && at >= start + ms(delay.into()));
    }
}

#[test]
fn an_alarm_can_be_moved_cleared_and_set_again() {
    let bench = Bench::new("alarm");
    let (probe, start) = (bench.probe(), bench.clock.now());
    let set = |at: Option<u64>, number| {
        probe.tell(work(move |_, ctx| ctx.set_alarm(at.map(|at| start + ms(at)), Note(number))));
    };
    set(Some(10), 1);
    set(Some(20), 2);
    bench.clock.advance(ms(20));
    set(Some(20), 3);
    assert_eq!(bench.notes(), [2, 3]);
    set(Some(30), 4);
    set(None, 5);
    bench.clock.advance(ms(100));
    assert_eq!(bench.notes(), []);
}

#[test]
fn the_newest_replaceable_message_wins() {
    let bench = Bench::new("latest");
    let probe = bench.probe();
    let blocked = block(&probe);
    probe.post_latest(Note(1)).unwrap();
    probe.tell(Note(2));
    probe.post_latest(Note(3)).unwrap();
    drop(blocked);
    assert_eq!(bench.notes(), [3, 2]);
}

#[test]
fn a_dropped_handler_finishes_what_is_due_and_is_then_gone() {
    let bench = Bench::new("weak");
    let probe = bench.probe();
    let (address, recipient) = (probe.address(), probe.recipient_with(Note));
    probe.tell(Note(1));
    let later = probe.post_delayed(Note(2), ms(5)).unwrap();
    drop(probe);
    assert_eq!(address.post(Note(3)), Err(Gone));
    assert_eq!(recipient.post(4), Err(Gone));
    assert_eq!(address.ask(Keep, PATIENCE), Err(AskError::Gone));
    bench.clock.advance(ms(10));
    assert_eq!(bench.notes(), [1]);
    assert!(!later.cancel());
}

#[test]
fn the_thread_ends_with_its_last_handler() {
    thread_local!(static UNTIL_EXIT: std::cell::Cell<Option<mpsc::Sender<()>>> = const { std::cell::Cell::new(None) });
    let bench = Bench::new("unused");
    let probe = Looper::start("short-lived").unwrap().register("probe", bench.build());
    let (held, exit) = mpsc::channel();
    probe.tell(work(|_, _| {
        assert_eq!(std::thread::current().name(), Some("short-lived"));
        held.send(()).unwrap();
        UNTIL_EXIT.set(Some(held));
    }));
    assert_eq!(exit.recv_timeout(PATIENCE), Ok(()));
    drop(probe);
    assert_eq!(exit.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn a_reply_can_be_kept_and_sent_later() {
    let bench = Bench::new("deferred");
    let probe = bench.probe();
    let answer = probe.ask(
        |reply| {
            work(|probe, ctx| {
                probe.kept = Some(reply);
                ctx.address().tell(work(|probe, _| probe.kept.take().unwrap().send(7)));
            })
        },
        PATIENCE,
    );
    assert_eq!(answer, Ok(7));
    assert_eq!(probe.ask(Keep, ms(10)), Err(AskError::TimedOut));
    let dropped = probe.ask(|reply: Reply<u32>| work(|_, _| drop(reply)), PATIENCE);
    assert_eq!(dropped, Err(AskError::Unanswered));
}

#[test]
fn asynchronous_questions_are_answered_or_time_out_even_on_a_stuck_looper() {
    let bench = Bench::new("async");
    let probe = bench.probe();
    actix_rt::System::new().block_on(async {
        let question = |reply: Reply<u32>| work(|_, _| reply.send(9));
        assert_eq!(probe.ask_async(question, PATIENCE).await, Ok(9));
        let _blocked = block(&probe);
        assert_eq!(probe.ask_async(question, ms(10)).await, Err(AskError::TimedOut));
    });
}

#[test]
fn waiting_on_ones_own_looper_is_an_error() {
    let bench = Bench::new("own");
    let (asker, other) = (bench.probe(), bench.probe());
    let question = |reply: Reply<_>| work(move |_, _| reply.send(other.ask(Keep, PATIENCE)));
    assert_eq!(asker.ask(question, PATIENCE), Ok(Err(AskError::OwnLooper)));
}

#[test]
fn a_handler_asks_without_blocking_and_on_its_own_clock() {
    let bench = Bench::new("handler-asks");
    let (asker, other) = (bench.probe(), bench.probe());
    let ask = || {
        let other = other.address();
        asker.tell(work(move |_, ctx| {
            ctx.ask(&other, Keep, ms(50), |asker, answer, ctx| {
                let timed_out = |error| u32::from(error == AskError::TimedOut);
                asker.handle(Note(answer.unwrap_or_else(timed_out)), ctx);
            });
        }));
    };
    ask();
    bench.clock.advance(ms(49));
    other.tell(work(|other, _| other.kept.take().unwrap().send(42)));
    bench.clock.advance(ms(100));
    assert_eq!(bench.notes(), [42]);
    ask();
    bench.clock.advance(ms(50));
    assert_eq!(bench.notes(), [1]);
}

#[test]
fn a_panic_stops_one_handler_and_reaches_the_owner() {
    let bench = Bench::new("panic");
    let (owner, panics) = mpsc::channel();
    let parent = bench.looper.register_supervised("parent", owner.clone().into(), bench.build());
    let build = bench.build();
    parent.tell(work(|parent, ctx| {
        let child = parent.child.insert(ctx.spawn("child", build));
        child.tell(work(|_, _| panic!("out of {}", "tea")));
        child.tell(Note(1));
    }));
    assert_eq!(panics.recv_timeout(PATIENCE).unwrap().to_string(), "child panicked: out of tea");
    parent.tell(work(|parent, ctx| {
        let alive = parent.child.as_ref().unwrap().is_alive();
        parent.handle(Note(10 + u32::from(alive)), ctx);
    }));
    assert_eq!(bench.notes(), [10]);

    let stillborn: Owned<Probe> =
        bench.looper.register_supervised("stillborn", owner.into(), |_| panic!("no start"));
    assert_eq!(panics.recv_timeout(PATIENCE).unwrap().handler, "stillborn");
    assert_eq!(stillborn.post(Note(2)), Err(Gone));
}

#[test]
fn the_roster_shows_a_stuck_queue() {
    let bench = Bench::new("roster");
    let probe = bench.probe();
    let earlier = bench.clock.now();
    bench.clock.advance(ms(250));
    let _blocked = block(&probe);
    probe.post_at(Note(1), earlier).unwrap();
    probe.tell(Note(2));
    probe.post_delayed(Note(3), ms(1)).unwrap();
    let roster = Roster::dump();
    let entry = roster.entries().iter().find(|entry| entry.looper == "roster").unwrap();
    assert_eq!((&*entry.handler, entry.depth, entry.delayed, entry.age), ("probe", 2, 1, ms(250)));
    assert!(roster.to_string().contains("250.0ms"));
}

#[test]
fn a_watch_fires_for_as_long_as_there_is_something_to_read() {
    struct Reader(UnixStream, mpsc::Sender<u8>, Option<Watch>);
    impl Handler for Reader {}
    impl Handles<()> for Reader {
        fn handle(&mut self, (): (), _: &mut Context<Self>) {
            let mut byte = [0];
            match self.0.read(&mut byte).unwrap() {
                0 => self.2 = None,
                _ => self.1.send(byte[0]).unwrap(),
            }
        }
    }
    let ((mut writer, stream), (sender, bytes)) = (UnixStream::pair().unwrap(), mpsc::channel());
    let _reader = Looper::start("watch").unwrap().register("reader", |ctx| {
        let watch = ctx.watch(stream.as_fd(), ()).unwrap();
        Reader(stream, sender, Some(watch))
    });
    for burst in [[1, 2, 3], [4, 5, 6]] {
        writer.write_all(&burst).unwrap();
        assert_eq!(burst.map(|_| bytes.recv_timeout(PATIENCE).unwrap()), burst);
    }
}

#[test]
fn a_quota_refills_as_permits_are_dropped() {
    let quota = Quota::new(10);
    let held = quota.take(7).unwrap();
    assert!(quota.take(4).is_none());
    drop(held);
    assert!(quota.take(10).is_some());
}
