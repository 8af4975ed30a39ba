//! The task that takes messages off a looper's queue and hands them to its actors.
//!
//! actix keeps no order between mailboxes or among timers, so only one message is in flight at a
//! time, and deadlines are kept here on one timerfd, which is also finer than the runtime's timers.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use actix::Actor;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::unix::AsyncFd;

use crate::host::{Host, Seat, Turn};
use crate::queue::{HandlerId, Job, Queue, Rest};
use crate::watch::{Watches, register, take_edge};

struct Timer {
    timer: TimerFd,
    expiries: AsyncFd<OwnedFd>,
    armed_for: Option<Instant>,
}

impl Timer {
    fn new() -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        let expiries = register(timer.as_fd())?;
        Ok(Self { timer, expiries, armed_for: None })
    }

    fn arm(&mut self, deadline: Instant) {
        if self.armed_for.replace(deadline) != Some(deadline) {
            // A delay of zero would disarm it.
            let delay =
                deadline.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1));
            self.timer
                .set(Expiration::OneShot(delay.into()), TimerSetTimeFlags::empty())
                .expect("a timerfd takes any positive delay");
        }
    }
}

pub(crate) struct Dispatcher {
    queue: Arc<Queue>,
    hosts: HashMap<HandlerId, actix::Addr<Host>>,
    watches: Rc<Watches>,
    timer: Timer,
}

impl Dispatcher {
    pub fn new(queue: Arc<Queue>) -> io::Result<Self> {
        Ok(Self { queue, hosts: HashMap::new(), watches: Rc::default(), timer: Timer::new()? })
    }

    /// Works in rounds, so that neither a busy queue nor a busy descriptor starves the other.
    pub async fn run(mut self) {
        loop {
            let round = self.queue.clock.now();
            while let Some(envelope) = self.queue.take_due(round) {
                self.dispatch(envelope.to, envelope.job).await;
            }
            let readable = self.watches.readable();
            for watch in &readable {
                if let Some((to, delivery)) = watch.upgrade().map(|w| (w.handler, (w.message)())) {
                    self.dispatch(to, Job::Deliver(delivery)).await;
                }
            }
            if readable.is_empty() && !self.rest().await {
                return;
            }
        }
    }

    async fn dispatch(&mut self, to: HandlerId, job: Job) {
        let turn = match job {
            Job::Start(blueprint) => {
                let seat =
                    Seat { queue: self.queue.clone(), id: to, watches: self.watches.clone() };
                self.hosts.extend(Host::new(blueprint, seat).map(|host| (to, host.start())));
                return;
            }
            Job::Deliver(delivery) => Turn::Deliver(delivery),
            Job::Stop => Turn::Stop,
        };
        let Some(host) = self.hosts.get(&to) else { return };
        if !matches!(host.send(turn).await, Ok(true)) {
            self.hosts.remove(&to);
        }
    }

    /// Sleeps until there may be work. Returns false when the looper is no longer needed.
    async fn rest(&mut self) -> bool {
        poll_fn(|task| {
            match self.queue.rest(task.waker()) {
                Rest::Quit => return Poll::Ready(false),
                Rest::Skip => return Poll::Ready(true),
                Rest::Until(Some(next)) if !self.queue.clock.is_manual() => self.timer.arm(next),
                Rest::Until(_) => {}
            }
            let expired = take_edge(&self.timer.expiries, task);
            if self.watches.poll_news(task) || expired { Poll::Ready(true) } else { Poll::Pending }
        })
        .await
    }
}
