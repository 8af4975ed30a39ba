//! What waits to be sent on one socket.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use wfd_looper::Recipient;

/// The most bytes that wait on one socket. Past it a stream is closed, and datagrams are dropped.
pub const MAX_UNSENT: usize = 8 << 20;

/// Longer than a key frame takes on a link that carries the bitrate.
const STALL: Duration = Duration::from_millis(150);

const SAMPLE_PERIOD: Duration = Duration::from_millis(100);

/// Whether a socket keeps up with what it is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// Something has waited for 150 ms.
    Stalled,
    /// After a stall, nothing waits any more.
    Drained,
    /// What the socket and the kernel still held when more came, told ten times a second at most.
    Backlog {
        /// How much.
        bytes: usize,
        /// Whether a datagram has been refused since the last time.
        has_failed: bool,
    },
}

#[derive(Default)]
pub(crate) struct Outbox {
    waiting: VecDeque<(Bytes, Instant)>,
    bytes: usize,
    is_stalled: bool,
    sampled: Option<Instant>,
    pub has_failed: bool,
    pub observer: Option<Recipient<Flow>>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn sample(&mut self, now: Instant, in_kernel: impl FnOnce() -> usize) {
        if let Some(observer) = self
            .observer
            .as_ref()
            .filter(|_| self.sampled.is_none_or(|last| last + SAMPLE_PERIOD <= now))
        {
            self.sampled = Some(now);
            observer.tell(Flow::Backlog {
                bytes: self.bytes + in_kernel(),
                has_failed: std::mem::take(&mut self.has_failed),
            });
        }
    }

    /// Returns false, and keeps nothing, if there is no room.
    pub fn push(&mut self, data: Bytes, now: Instant) -> bool {
        // The entry itself counts, so that tiny messages are bounded too.
        let overhead = self.waiting.len() * size_of::<(Bytes, Instant)>();
        let fits = self.bytes + overhead + data.len() <= MAX_UNSENT;
        if fits {
            self.bytes += data.len();
            self.waiting.push_back((data, now));
        }
        fits
    }

    /// Writes until the socket is full.
    pub fn flush(
        &mut self,
        now: Instant,
        mut write: impl FnMut(&[u8]) -> io::Result<usize>,
    ) -> io::Result<()> {
        while let Some((data, _)) = self.waiting.front_mut() {
            match write(data) {
                Ok(written) => {
                    data.advance(written);
                    self.bytes -= written;
                    if data.is_empty() {
                        self.waiting.pop_front();
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        let oldest = self.waiting.front();
        let is_stalled = oldest.is_some_and(|(_, since)| self.is_stalled || *since + STALL <= now);
        if std::mem::replace(&mut self.is_stalled, is_stalled) != is_stalled
            && let Some(observer) = &self.observer
        {
            observer.tell(if is_stalled { Flow::Stalled } else { Flow::Drained });
        }
        Ok(())
    }
}
