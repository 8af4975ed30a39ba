//! The fuzz targets' properties, on seeded damage to valid input.

use wfd_tests::samples;

#[test]
fn every_property_survives_damage() {
    for (name, property, samples) in samples::targets() {
        for seed in 0..if name.ends_with("session") { 400 } else { 3000 } {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut data = random.choice(&samples).unwrap().clone();
            for _ in 0..random.u8(..12) {
                let at = random.usize(..data.len());
                match random.u8(..8) {
                    0 => data.insert(at, random.u8(..)),
                    1 => data.extend_from_within(at..),
                    2 => data.truncate(at + 1),
                    3 => data[at] = *random.choice(b"\r\n :;,-09F\0\xff").unwrap(),
                    _ => data[at] = random.u8(..),
                }
            }
            assert!(std::panic::catch_unwind(|| property(&data)).is_ok(), "{name}, seed {seed}");
        }
    }
}
