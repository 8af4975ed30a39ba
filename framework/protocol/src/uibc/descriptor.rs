//! A peer's HID report descriptor, read only as far as a keyboard, a pointer or a touch screen needs.
//! It never reaches the kernel.

use std::collections::HashMap;

const MAX_BYTES: usize = 4096;
const MAX_FIELDS: usize = 1024;
const MAX_DEPTH: usize = 16;

pub(super) const KEYBOARD_PAGE: u32 = 0x07;

/// One value in an input report. A usage has its page in the high half.
#[derive(Debug, Clone, Copy)]
pub(super) struct Field {
    pub report: u8,
    /// Tells one finger from the next.
    pub collection: usize,
    pub usage: u32,
    /// Whether the value is an index from `usage` on, as for the keys that are down.
    pub is_array: bool,
    pub is_relative: bool,
    pub range: (i64, i64),
    offset: u32,
    bits: u32,
}

impl Field {
    pub fn read(&self, report: &[u8]) -> Option<i64> {
        let bit = |at: u32| report.get(at as usize / 8).map(|byte| i64::from(byte >> (at % 8) & 1));
        let value = (0..self.bits)
            .map(|at| bit(self.offset + at).map(|bit| bit << at))
            .sum::<Option<i64>>()?;
        Some(if self.range.0 < 0 { value << (64 - self.bits) >> (64 - self.bits) } else { value })
    }
}

#[derive(Clone, Copy, Default)]
struct Globals {
    page: u32,
    minimum: i64,
    /// As signed and as unsigned, since descriptors write 255 as `25 FF`.
    maximum: (i64, i64),
    bits: u32,
    report: u8,
    count: u32,
}

/// `None` if it is malformed or beyond a limit.
pub(super) fn parse(mut descriptor: &[u8]) -> Option<Vec<Field>> {
    let (mut fields, mut globals, mut saved, mut offsets) =
        (Vec::new(), Globals::default(), Vec::new(), HashMap::<u8, u32>::new());
    let (mut usages, mut first_usage, mut collections, mut opened) =
        (Vec::<(u32, u32)>::new(), 0, vec![0], 0);
    (descriptor.len() <= MAX_BYTES).then_some(())?;
    while let Some((&prefix, rest)) = descriptor.split_first() {
        let data;
        (data, descriptor) = rest.split_at_checked(if prefix == 0xfe {
            usize::from(*rest.first()?) + 2
        } else {
            [0, 1, 2, 4][usize::from(prefix & 3)]
        })?;
        let value = data.iter().take(4).rev().fold(0, |value, byte| value << 8 | u32::from(*byte));
        let signed = i64::from(value)
            - data.last().filter(|top| **top > 127).map_or(0, |_| 1 << (8 * data.len().min(4)));
        let usage = if data.len() == 4 { value } else { globals.page << 16 | value };
        match prefix & 0xfc {
            0x04 => globals.page = value & 0xffff,
            0x14 => globals.minimum = signed,
            0x24 => globals.maximum = (signed, value.into()),
            0x74 => globals.bits = value,
            0x84 => globals.report = value as u8,
            0x94 => globals.count = value,
            0xa4 => saved.push(globals),
            0xb4 => globals = saved.pop()?,
            0x08 => usages.push((usage, usage)),
            0x18 => first_usage = usage,
            0x28 => usages.push((first_usage, usage)),
            0xa0 => {
                opened += 1;
                collections.push(opened);
            }
            0xc0 => collections.truncate(collections.len().max(2) - 1),
            0x80 => {
                let (Globals { report, bits, count, minimum, maximum, .. }, is_array) =
                    (globals, value & 2 == 0);
                let offset = offsets.entry(report).or_default();
                let start = std::mem::replace(
                    offset,
                    offset.checked_add(bits.checked_mul(count)?).filter(|end| *end < 1 << 19)?,
                );
                let (range, collection) = (
                    (minimum, if minimum < 0 { maximum.0 } else { maximum.1 }),
                    *collections.last()?,
                );
                // The last usage goes on for as many values as are left.
                let all = usages
                    .iter()
                    .flat_map(|(first, last)| *first..=*last)
                    .chain(usages.last().into_iter().flat_map(|own| std::iter::repeat(own.1)));
                let count = if value & 1 == 0 && (1..=32).contains(&bits) {
                    count.min(MAX_FIELDS as u32 + 1)
                } else {
                    0
                };
                for (at, usage) in (0..count).zip(all) {
                    let usage = if is_array { usages[0].0 } else { usage };
                    fields.push(Field {
                        report,
                        collection,
                        usage,
                        is_array,
                        is_relative: value & 4 != 0,
                        range,
                        offset: start + at * bits,
                        bits,
                    });
                }
            }
            _ => {}
        }
        if prefix & 0x0c == 0 {
            usages.clear();
        }
        (fields.len() <= MAX_FIELDS && saved.len().max(collections.len()) <= MAX_DEPTH)
            .then_some(())?;
    }
    Some(fields)
}
