//! How real devices speak RTSP. Each test makes one of our ends behave as a device has been seen to.

use wfd_tests::Side::{Sink, Source};
use wfd_tests::{Pair, Wire};

use crate::{PLAYING, plays};

fn change_headers(change: fn(&mut Vec<String>)) -> impl FnMut(&mut Wire) {
    move |wire| {
        let mut lines = wire.head.lines().map(str::to_owned);
        let (start, mut headers) = (lines.next().unwrap(), lines.collect());
        change(&mut headers);
        wire.head = format!("{start}\r\n{}\r\n", headers.join("\r\n"));
    }
}

#[test]
fn a_reply_and_a_request_come_in_one_read() {
    let mut held = String::new();
    plays(move |wire| match wire.from {
        Sink if wire.has("Public") => held = std::mem::take(&mut wire.head) + "\r\n",
        Sink => wire.head.insert_str(0, &std::mem::take(&mut held)),
        Source => {}
    });
}

#[test]
fn headers_come_in_any_order() {
    plays(change_headers(|headers| headers.reverse()));
}

#[test]
fn cseq_starts_at_zero() {
    let mut pair = Pair::default();
    pair.inject(Source, "OPTIONS * RTSP/1.0\r\nCSeq: 0\r\n\r\n")
        .inject(Sink, "OPTIONS * RTSP/1.0\r\nCSeq: 0\r\n\r\n");
    assert_eq!(pair.run(1.0).states(), PLAYING);
    assert!(
        [Source, Sink].into_iter().all(|side| pair.sent(side, "200 OK\r\nCSeq: 0\r\n").len() == 1)
    );
}

#[test]
fn header_names_are_in_lower_case() {
    plays(change_headers(|headers| {
        headers.iter_mut().for_each(|line| {
            *line = line
                .split_once(": ")
                .map(|(name, value)| name.to_lowercase() + ":" + value)
                .unwrap()
        });
    }));
}

#[test]
fn bodies_have_no_content_type_though_ours_do() {
    let pair = plays(|wire| wire.set("Content-Type", None));
    assert!(
        pair.transcript
            .iter()
            .all(|(_, wire)| wire.body.is_empty() || wire.has("Content-Type: text/parameters"))
    );
}

#[test]
fn dates_come_in_any_form() {
    for date in [
        "Thu Jan  1 00:01:02 1970",
        "Tue, Aug 05 2014 10:00:00 GMT",
        "Sun, 11 Aug 2013 04:41:40 +0000",
        "",
    ] {
        plays(move |wire| wire.head += &format!("Date: {date}\r\n"));
    }
}

#[test]
fn public_is_in_quotes() {
    plays(|wire| wire.set("Public", Some("\"org.wfa.wfd1.0, GET_PARAMETER, SET_PARAMETER\"")));
}

#[test]
fn a_source_drops_a_sink_that_lists_more_methods() {
    assert_eq!(
        plays(|_| {}).sent(Sink, "Public: org.wfa.wfd1.0, GET_PARAMETER, SET_PARAMETER\r\n").len(),
        1
    );
}

#[test]
fn m3_waits_for_m2_but_not_for_ever() {
    let pair = plays(|wire| {
        if wire.from == Sink && wire.head.starts_with("OPTIONS") {
            wire.head.clear();
        }
    });
    let (at, _) =
        pair.transcript.iter().find(|(_, wire)| wire.head.starts_with("GET_PARAMETER")).unwrap();
    assert_eq!(at.as_secs(), 2);
}

#[test]
fn m1_comes_late_and_the_sink_waits_for_it() {
    let mut pair = Pair::default();
    pair.tamper(|wire| wire.head.clear()).run(3.0).tamper(|_| {});
    assert!(pair.sent(Sink, "").is_empty());
    let m1 = pair.sent(Source, "OPTIONS")[0].encode();
    assert_eq!(pair.inject(Source, m1).run(1.0).states(), PLAYING);
}

#[test]
fn session_ids_are_letters_or_have_leading_zeros() {
    for id in ["VaMkltjy", "00A3F0", "x+y.z"] {
        let pair = plays(move |wire| {
            wire.set("Session", Some(if wire.from == Source { id } else { "100000007" }))
        });
        assert!(pair.sent(Sink, "PLAY rtsp")[0].has(&format!("Session: {id}\r\n")));
    }
}

#[test]
fn a_sink_repeats_the_time_out_or_leaves_the_session_out() {
    for value in [Some("100000007;timeout=30"), None] {
        plays(move |wire| {
            if wire.from == Sink {
                wire.set("Session", value);
            }
        });
    }
}

#[test]
fn requests_go_to_any_url() {
    plays(|wire| {
        wire.head =
            wire.head.replace("rtsp://10.0.0.1/wfd1.0/streamid=0", "rtsp://localhost/wfd1.0")
    });
}

#[test]
fn the_presentation_url_has_a_placeholder_for_a_host() {
    let pair = plays(|wire| wire.body = wire.body.replace("10.0.0.1", "255.255.255.255"));
    assert_eq!(pair.sent(Sink, "SETUP rtsp://255.255.255.255/wfd1.0/streamid=0 ").len(), 1);
}

#[test]
fn a_television_wants_a_keep_alive_within_twenty_seconds() {
    let pair = plays(|_| {});
    let times: Vec<_> = pair
        .transcript
        .iter()
        .filter(|(_, wire)| wire.head.starts_with("GET_"))
        .map(|(at, _)| at.as_secs())
        .collect();
    assert!(times.len() > 6 && times.windows(2).all(|two| two[1] - two[0] < 20), "{times:?}");
}

#[test]
fn server_ports_are_odd_and_apart_among_unknown_parameters() {
    let pair = plays(|wire| {
        if wire.from == Source {
            wire.set("Transport", Some("RTP/AVP/UDP;unicast;client_port=19000;server_port=53151-53153;ssrc=1;rtcp-fb-ssrc=2;blocksize=1460"));
        }
    });
    let has_port = |action: &_| matches!(action, wfd_protocol::session::sink::Action::Setup(setup) if setup.rtcp_port == Some(53153));
    assert!(pair.sink_actions.iter().any(has_port));
}

#[test]
fn a_tablet_goes_by_the_server_header() {
    let mut pair = Pair::new(|source, _| source.server = Some("Other/1.0\r\nInjected: 1".into()));
    assert!(
        pair.run(1.0)
            .sent(Source, "")
            .iter()
            .all(|wire| wire.has("Server: Other/1.0") && !wire.has("\nInjected"))
    );
}
