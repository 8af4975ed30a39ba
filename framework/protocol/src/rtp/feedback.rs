//! RTCP beyond reports: generic NACK (RFC 4585), Android's `late`, and two packets of our own.

use std::time::Duration;

use bytes::{BufMut, Bytes};

const APP: u8 = 204;
const TRANSPORT_FEEDBACK: u8 = 205;
const GENERIC_NACK: u8 = 1;
const LATE: &[u8; 4] = b"late";
/// Ours: what has arrived at the sink lately.
const ARRIVALS: &[u8; 4] = b"wfda";
/// Ours: the last packet of a burst, and the round-trip time.
const TAIL: &[u8; 4] = b"wfdt";

/// All of it wraps, and the times are in 90 kHz ticks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Arrivals {
    /// When the last packet came, by the sink's clock.
    pub at: u32,
    /// The least that a new packet's arrival was after its time stamp, since the last of these.
    pub least_transit: u32,
    /// All that has arrived.
    pub bytes: u32,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Note {
    Missing(u32, Vec<u16>),
    Arrivals(Arrivals),
    Tail {
        ssrc: u32,
        sequence: u16,
        round_trip: Option<Duration>,
    },
    /// The mean lateness.
    Late(Duration),
}

fn write(format: u8, kind: u8, words: &[u32]) -> Bytes {
    let mut packet = vec![0x80 | format, kind];
    packet.put_u16(words.len() as u16);
    words.iter().for_each(|word| packet.put_u32(*word));
    packet.into()
}

/// The numbers have to be in order.
pub(super) fn write_missing(own: u32, ssrc: u32, sequences: &[u16]) -> Bytes {
    let mut words = vec![own, ssrc];
    for sequence in sequences {
        match words[2..].last_mut().map(|word| (sequence.wrapping_sub((*word >> 16) as u16), word))
        {
            Some((after @ 1..=16, word)) => *word |= 1 << (after - 1),
            _ => words.push(u32::from(*sequence) << 16),
        }
    }
    write(GENERIC_NACK, TRANSPORT_FEEDBACK, &words)
}

pub(super) fn write_arrivals(own: u32, arrivals: Arrivals) -> Bytes {
    write(
        0,
        APP,
        &[own, u32::from_be_bytes(*ARRIVALS), arrivals.at, arrivals.least_transit, arrivals.bytes],
    )
}

pub(super) fn write_tail(ssrc: u32, sequence: u16, round_trip: Option<Duration>) -> Bytes {
    write(
        0,
        APP,
        &[
            ssrc,
            u32::from_be_bytes(*TAIL),
            sequence.into(),
            round_trip.map_or(0, |time| (time.as_micros() as u32).max(1)),
        ],
    )
}

pub(super) fn write_late(own: u32, mean: Duration, greatest: Duration) -> Bytes {
    write(
        0,
        APP,
        &[
            own,
            u32::from_be_bytes(*LATE),
            0,
            mean.as_micros() as u32,
            0,
            greatest.as_micros() as u32,
        ],
    )
}

fn read_one(format: u8, kind: u8, words: &[u32]) -> Option<Note> {
    let micros = |count: u32| Duration::from_micros(count.into());
    Some(match (kind, words) {
        (TRANSPORT_FEEDBACK, [_, ssrc, pairs @ ..]) if format == GENERIC_NACK => {
            let numbers = |pair: &u32| {
                let (first, bits) = ((pair >> 16) as u16, (pair & 0xffff) << 1 | 1);
                (0..17)
                    .filter(move |after| bits >> after & 1 == 1)
                    .map(move |after| first.wrapping_add(after))
            };
            Note::Missing(*ssrc, pairs.iter().take(512).flat_map(numbers).collect())
        }
        (APP, &[ssrc, name, ref body @ ..]) => match (&name.to_be_bytes(), body) {
            (ARRIVALS, &[at, least_transit, bytes, ..]) => {
                Note::Arrivals(Arrivals { at, least_transit, bytes })
            }
            (TAIL, &[sequence, time, ..]) => Note::Tail {
                ssrc,
                sequence: sequence as u16,
                round_trip: (time > 0).then(|| micros(time)),
            },
            (LATE, &[0, mean, ..]) => Note::Late(micros(mean)),
            _ => return None,
        },
        _ => return None,
    })
}

pub(super) fn read(mut datagram: &[u8]) -> Vec<Note> {
    let mut notes = Vec::new();
    while let Some((&[first, kind, high, low], rest)) = datagram.split_first_chunk()
        && let Some((body, rest)) =
            rest.split_at_checked(usize::from(u16::from_be_bytes([high, low])) * 4)
    {
        let words: Vec<u32> =
            body.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word)).collect();
        notes.extend(read_one(first & 0x1f, kind, &words));
        datagram = rest;
    }
    notes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nack_is_as_android_reads_it_across_the_wrap() {
        let packet = write_missing(1, 0xdead_beef, &[65_535, 0, 15, 16]);
        assert_eq!(
            packet[..],
            *b"\x81\xcd\x00\x04\0\0\0\x01\xde\xad\xbe\xef\xff\xff\x80\x01\x00\x10\0\0"
        );
        assert_eq!(read(&packet), [Note::Missing(0xdead_beef, vec![65_535, 0, 15, 16])]);
    }

    #[test]
    fn a_late_report_is_as_android_writes_it() {
        let packet = write_late(1, Duration::from_millis(400), Duration::from_secs(1));
        assert_eq!((packet.len(), &packet[..12]), (28, &b"\x80\xcc\x00\x06\0\0\0\x01late"[..]));
        assert_eq!(read(&packet), [Note::Late(Duration::from_millis(400))]);
    }
}
