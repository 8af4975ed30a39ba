//! Putting RTP packets back in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Packet;

/// How long a missing packet is waited for, from the arrival of one that follows it.
pub const GIVE_UP: Duration = Duration::from_millis(80);
/// The most payload that waits behind missing packets, in bytes. Past it, they are given up.
pub const MAX_HELD: usize = 4 << 20;

/// Further ahead or behind than this, a packet is taken for a stray one or for a restart.
const MAX_AHEAD: i16 = 3000;
const MAX_BEHIND: i16 = 3000;
/// How many consecutive packets show that the source has restarted its stream.
const PROBATION: usize = 3;

/// What comes out, in order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ordered {
    /// The next packet.
    Packet(Packet),
    /// Packets are missing here for good.
    Gap,
}

/// What has arrived so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ReceptionCounts {
    /// Packets that were used.
    pub packets: u64,
    /// Their payload, in bytes.
    pub bytes: u64,
    /// Packets that were given up.
    pub lost: u64,
    /// Packets that were missing and came in time.
    pub recovered: u64,
    /// Duplicates, packets that came too late, and strays.
    pub discarded: u64,
}

/// Passes packets on at once while none is missing, and holds them briefly while one is.
#[derive(Debug, Default)]
pub struct Reorderer {
    /// The SSRC being followed, and the extended number of the packet that is next.
    stream: Option<(u32, u64)>,
    held: BTreeMap<u64, (Packet, Instant)>,
    held_bytes: usize,
    patience: Option<Duration>,
    newcomers: Vec<Packet>,
    output: VecDeque<Ordered>,
    counts: ReceptionCounts,
}

impl Reorderer {
    /// Takes a packet as it arrives.
    pub fn push(&mut self, mut packet: Packet, now: Instant) {
        let (ssrc, next) = *self.stream.get_or_insert((packet.ssrc, packet.sequence.into()));
        let ahead = packet.sequence.wrapping_sub(next as u16) as i16;
        if packet.ssrc != ssrc || !(-MAX_BEHIND..=MAX_AHEAD).contains(&ahead) {
            return self.consider_newcomer(packet);
        }
        self.dismiss_newcomers();
        let number = next.wrapping_add_signed(ahead.into());
        if ahead < 0 || self.held.contains_key(&number) {
            self.counts.discarded += 1;
            return;
        }
        self.counts.recovered +=
            u64::from(self.held.keys().next_back().is_some_and(|last| number < *last));
        if ahead == 0 {
            self.release(number, packet);
            return self.release_run();
        }
        // Copied, so that it does not keep alive the larger buffer that it arrived in.
        packet.payload = Bytes::copy_from_slice(&packet.payload);
        self.held_bytes += packet.payload.len();
        self.held.insert(number, (packet, now));
        while self.held_bytes > MAX_HELD {
            self.give_up_one_gap();
        }
    }

    /// Waits this long for a missing packet, in place of [`GIVE_UP`].
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = Some(patience);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Instant> {
        self.held.values().map(|(_, arrived)| *arrived + self.patience.unwrap_or(GIVE_UP)).min()
    }

    /// Gives up the packets that have been missing for too long.
    pub fn handle_timeout(&mut self, now: Instant) {
        let overdue = self
            .held
            .iter()
            .rev()
            .find(|(_, (_, arrived))| *arrived + self.patience.unwrap_or(GIVE_UP) <= now);
        if let Some((&overdue, _)) = overdue {
            while self.held.contains_key(&overdue) {
                self.give_up_one_gap();
            }
        }
    }

    /// Gives up everything that is missing.
    pub fn flush(&mut self) {
        while !self.held.is_empty() {
            self.give_up_one_gap();
        }
    }

    /// The next packet or gap. Drain this after every other call.
    pub fn poll(&mut self) -> Option<Ordered> {
        self.output.pop_front()
    }

    /// The counts so far.
    pub fn counts(&self) -> ReceptionCounts {
        self.counts
    }

    /// The SSRC being followed, and the extended number of its last packet that was passed on.
    pub(super) fn position(&self) -> Option<(u32, u64)> {
        self.stream.map(|(ssrc, next)| (ssrc, next.saturating_sub(1)))
    }

    fn release(&mut self, number: u64, packet: Packet) {
        self.stream = Some((packet.ssrc, number + 1));
        self.counts.packets += 1;
        self.counts.bytes += packet.payload.len() as u64;
        self.output.push_back(Ordered::Packet(packet));
    }

    fn release_run(&mut self) {
        while let Some((_, next)) = self.stream
            && let Some((packet, _)) = self.held.remove(&next)
        {
            self.held_bytes -= packet.payload.len();
            self.release(next, packet);
        }
    }

    fn give_up_one_gap(&mut self) {
        if let (Some((_, next)), Some(first)) = (&mut self.stream, self.held.keys().next()) {
            self.counts.lost += *first - *next;
            *next = *first;
            self.output.push_back(Ordered::Gap);
            self.release_run();
        }
    }

    fn dismiss_newcomers(&mut self) {
        self.counts.discarded += self.newcomers.drain(..).count() as u64;
    }

    fn consider_newcomer(&mut self, packet: Packet) {
        let follows = |last: &Packet| {
            (last.ssrc, last.sequence.wrapping_add(1)) == (packet.ssrc, packet.sequence)
        };
        if !self.newcomers.last().is_some_and(follows) {
            self.dismiss_newcomers();
        }
        self.newcomers.push(packet);
        if self.newcomers.len() == PROBATION {
            self.flush();
            self.output.push_back(Ordered::Gap);
            let Packet { ssrc, sequence, .. } = self.newcomers[0];
            // Within one stream, a jump ahead is an outage.
            let ahead = |(own, next): (u32, u64)| {
                u64::try_from(sequence.wrapping_sub(next as u16) as i16)
                    .ok()
                    .filter(|_| own == ssrc)
            };
            let missed = self.stream.and_then(ahead);
            self.counts.lost += missed.unwrap_or(0);
            let first = self
                .stream
                .zip(missed)
                .map_or(sequence.into(), |((_, next), missed)| next + missed);
            for (number, packet) in (first..).zip(std::mem::take(&mut self.newcomers)) {
                self.release(number, packet);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(ssrc: u32, sequence: u16) -> Packet {
        Packet { ssrc, sequence, timestamp: 0, marker: false, payload: vec![0x47; 1316].into() }
    }

    fn drain(reorderer: &mut Reorderer) -> Vec<Option<u16>> {
        let number = |ordered| match ordered {
            Ordered::Packet(packet) => Some(packet.sequence),
            Ordered::Gap => None,
        };
        std::iter::from_fn(|| reorderer.poll()).map(number).collect()
    }

    #[test]
    fn shuffled_duplicated_and_lost_packets_come_out_in_order_across_the_wrap() {
        for seed in 0..50 {
            let (mut random, start) = (fastrand::Rng::with_seed(seed), Instant::now());
            let sent: Vec<u16> = (65_300..65_800_u32).map(|number| number as u16).collect();
            let kept: Vec<usize> = (0..sent.len())
                .filter(|index| [0, 499].contains(index) || random.u8(..20) > 0)
                .collect();
            let mut arrivals = vec![(0, sent[0])];
            for index in &kept {
                arrivals.extend(
                    (0..random.u8(1..3)).map(|_| (*index as u64 + random.u64(1..60), sent[*index])),
                );
            }
            arrivals.sort();
            let mut reorderer = Reorderer::default();
            for (at, sequence) in arrivals {
                let now = start + Duration::from_millis(at);
                reorderer.handle_timeout(now);
                reorderer.push(packet(1, sequence), now);
                assert!(
                    reorderer
                        .deadline()
                        .is_none_or(|deadline| now < deadline && deadline <= now + GIVE_UP)
                );
            }
            reorderer.flush();
            let output: Vec<u16> = drain(&mut reorderer).into_iter().flatten().collect();
            assert_eq!(
                output,
                kept.iter().map(|index| sent[*index]).collect::<Vec<_>>(),
                "seed {seed}"
            );
            assert_eq!(reorderer.counts().lost as usize, sent.len() - kept.len());
        }
    }

    #[test]
    fn a_missing_packet_is_given_up_on_time_and_not_before() {
        let (mut reorderer, now) = (Reorderer::default(), Instant::now());
        [1, 3, 2, 5].into_iter().for_each(|sequence| reorderer.push(packet(1, sequence), now));
        reorderer.handle_timeout(now + GIVE_UP - Duration::from_millis(1));
        assert_eq!(drain(&mut reorderer), [Some(1), Some(2), Some(3)]);
        reorderer.handle_timeout(now + GIVE_UP);
        reorderer.push(packet(1, 4), now + GIVE_UP);
        assert_eq!(drain(&mut reorderer), [None, Some(5)]);
        let ReceptionCounts { packets, lost, recovered, discarded, .. } = reorderer.counts();
        assert_eq!((packets, lost, recovered, discarded), (4, 1, 1, 1));
    }

    #[test]
    fn strays_are_ignored_and_a_restart_is_followed() {
        let (mut reorderer, now) = (Reorderer::default(), Instant::now());
        for (ssrc, sequence) in
            [(1, 1), (1, 30_000), (2, 2), (1, 2), (2, 7), (2, 8), (2, 9), (2, 10)]
        {
            reorderer.push(packet(ssrc, sequence), now);
        }
        assert_eq!(
            drain(&mut reorderer),
            [Some(1), Some(2), None, Some(7), Some(8), Some(9), Some(10)]
        );
    }

    #[test]
    fn a_long_outage_counts_as_loss() {
        let mut reorderer = Reorderer::default();
        [1, 5002, 5003, 5004]
            .into_iter()
            .for_each(|sequence| reorderer.push(packet(1, sequence), Instant::now()));
        assert_eq!((reorderer.counts().packets, reorderer.counts().lost), (4, 5000));
    }

    #[test]
    fn what_is_held_is_bounded() {
        let (mut reorderer, now) = (Reorderer::default(), Instant::now());
        for sequence in (0..2000).step_by(2) {
            reorderer
                .push(Packet { payload: vec![0x47; 60_000].into(), ..packet(1, sequence) }, now);
            drain(&mut reorderer);
            assert!(
                reorderer.held.values().map(|(packet, _)| packet.payload.len()).sum::<usize>()
                    <= MAX_HELD
            );
        }
    }
}
