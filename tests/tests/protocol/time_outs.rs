//! Peers that go silent.

use wfd_tests::Pair;

use crate::{PLAYING, assert_failed, plays};

#[test]
fn a_link_that_is_cut_at_any_point_ends_both_sides_with_the_step() {
    let expected = [
        ("M1", "M1"),
        ("M1", "M3"),
        ("M3", "M3"),
        ("M3", "M3"),
        ("M3", "M3"),
        ("M3", "M4"),
        ("M4", "M4"),
        ("M4", "M5"),
        ("M5", "M5"),
        ("M5", "M6"),
        ("M6", "M6"),
        ("M7", "M6"),
        ("M7", "M7"),
        ("M16", "M7"),
        ("M16", "M16"),
    ];
    for (delivered, (source, sink)) in expected.into_iter().enumerate() {
        let (mut pair, mut sent) = (Pair::default(), 0);
        pair.tamper(move |wire| {
            sent += 1;
            if sent > delivered {
                wire.head.clear();
            }
        });
        pair.run(35.0);
        assert_failed(pair.source_ending(), &[source, "the sink went silent"]);
        assert_failed(pair.sink_ending(), &[sink, "the source went silent"]);
    }
}

#[test]
fn keep_alives_carry_a_session_through_a_day() {
    assert_eq!(plays(|_| {}).run(86_400.0).states(), PLAYING);
}

#[test]
fn a_teardown_that_nobody_answers_still_ends() {
    let mut pair = plays(|_| {});
    pair.tamper(|wire| wire.head.clear());
    pair.source.teardown(pair.now);
    pair.sink.teardown(pair.now);
    pair.run(2.0);
    assert!(pair.source_ending().is_some() && pair.sink_ending().is_some());
}

#[test]
fn a_pipeline_that_never_starts_is_reported_to_both_ends() {
    let mut pair = Pair::default();
    pair.is_slow = true;
    assert_failed(pair.run(15.0).source_ending(), &["M7", "did not start"]);
    assert_failed(pair.sink_ending(), &["M7", "500"]);
}
