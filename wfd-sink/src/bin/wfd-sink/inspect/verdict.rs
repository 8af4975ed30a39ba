//! What went wrong, the likeliest cause first.

use std::time::Duration;

use wfd_protocol::params::{TeardownCode, name};

use super::ladder::{Ladder, Rung};
use super::{Findings, formats};

/// A request that the capture ends sooner after may simply not have been answered yet.
const RESPONSE_TIME: Duration = Duration::from_secs(5);
const NOTABLE_LOSS: f64 = 0.1;

fn end(is_source: bool) -> &'static str {
    if is_source { "source" } else { "sink" }
}

fn of_capture(findings: &Findings) -> Option<String> {
    let (count, kept) = findings.flaws.snapped;
    let is_empty = findings.ladder.rungs.is_empty() && findings.media.figures.bytes == 0;
    Some(match findings.flaws.unknown_link {
        // Larger ones are only what a network card has joined together.
        _ if count > 0 && (kept < 1400 || is_empty || findings.media.figures.packets_lost > 0) => {
            format!("the snap length is too short: {count} packets were cut to {kept} bytes, so the figures mean little; capture again with -s 0")
        }
        Some(link) if is_empty => format!("the link type {link:?} is not understood, and Wi-Fi Direct is encrypted on the air; capture at either device, with -i any"),
        None if is_empty => "the capture has no Wi-Fi Display session; capture with -i any, since a group has an interface of its own".into(),
        _ => return None,
    })
}

fn of_requests(ladder: &Ladder, capture_end: Duration) -> Vec<String> {
    let (session, mut causes) = (ladder.last_session(), Vec::new());
    let is_accepted =
        |rung: &Rung| rung.response.as_ref().is_some_and(|response| response.status == 200);
    let succeeded =
        |number| session.clone().any(|rung| rung.number == Some(number) && is_accepted(rung));
    let Some(last) = session.clone().next_back() else { return causes };
    let has_played = session.clone().any(|rung| rung.number > Some(8) && rung.number != Some(16))
        || succeeded(7)
        || session.clone().all(|rung| rung.number.is_none_or(|number| number > 7));
    let made_good = |failed: &Rung| {
        session.clone().any(|rung| {
            rung.number == failed.number && rung.passage.at > failed.passage.at && is_accepted(rung)
        })
    };

    causes.extend(
        ladder
            .fault
            .iter()
            .map(|(is_source, fault)| format!("the {} sent {fault}", end(*is_source)))
            .filter(|_| !has_played),
    );
    for rung in session
        .clone()
        .filter(|rung| {
            matches!(rung.number, Some(1..=7 | 16)) && !is_accepted(rung) && !made_good(rung)
        })
        .take(3)
    {
        let (name, other) = (rung.name(), end(!rung.is_from_source));
        match &rung.response {
            _ if has_played && rung.number < Some(3) => {}
            Some(response) => causes
                .push(format!("the {other} refused {name} ({}) with {}", rung.text, response.text)),
            None if rung.passage.at + RESPONSE_TIME < capture_end
                || ladder.closed.is_some() && !has_played =>
            {
                causes.push(format!("the {other} never answered {name} ({})", rung.text))
            }
            None => {}
        }
    }
    if let Some(reason) = ladder
        .teardown_reason
        .as_ref()
        .filter(|reason| TeardownCode::parse(reason).is_some_and(TeardownCode::is_error))
    {
        causes.push(format!("the sink tore the session down, saying {reason}"));
    }
    let is_torn_down =
        session.clone().any(|rung| rung.number == Some(8) || rung.text.ends_with("TEARDOWN"));
    let name = last.name();
    match ladder.closed {
        _ if is_torn_down && !has_played => {
            causes.push(format!("the session was torn down before PLAY, by the {}", last.sender()))
        }
        _ if is_torn_down => {}
        Some((at, is_source)) => causes.push(format!(
            "the {} closed the connection at {:.3} s, after {name}, with no TEARDOWN",
            end(is_source),
            at.as_secs_f64()
        )),
        None if !has_played && causes.is_empty() => {
            causes.push(format!("set-up goes no further than {name} before the capture ends"))
        }
        None => {}
    }
    causes
}

fn of_formats(ladder: &Ladder) -> Vec<String> {
    let offered: Vec<_> = formats::video_lists(&ladder.offer)
        .flat_map(|list| list.entries)
        .flat_map(|entry| entry.modes)
        .collect();
    let unoffered = formats::chosen_mode(&ladder.choice)
        .filter(|mode| !offered.is_empty() && !offered.contains(mode));
    let has_port_zero =
        ladder.offer.get(name::RTP_PORTS).is_some_and(|ports| ports.contains("unicast 0 0"));
    let causes = [
        unoffered.map(|mode| format!("the source chose {mode}, which the sink did not offer")),
        has_port_zero.then(|| "the sink offered RTP port 0".into()),
    ];
    causes.into_iter().flatten().collect()
}

fn of_media(findings: &Findings) -> Vec<String> {
    let figures = &findings.media.figures;
    let played_at = findings.ladder.last_session().find(|rung| {
        rung.number == Some(7)
            && rung.response.as_ref().is_some_and(|response| response.status == 200)
    });
    let is_due =
        played_at.is_some_and(|play| play.passage.at + Duration::from_secs(1) < findings.end);
    let loss = 100.0 * figures.packets_lost as f64
        / (figures.packets + figures.packets_lost).max(1) as f64;
    let causes = [
        (is_due && figures.bytes == 0, "PLAY succeeded, but no media follows; look for a firewall, or a capture filter that leaves UDP out".to_owned()),
        (figures.packets > 0 && findings.closed_ports * 2 > figures.packets.min(100) && findings.closed_ports as f64 > figures.seconds / 2.0 && findings.ladder.closed.is_none(), "the media is answered with \"port unreachable\"; the sink does not listen there, or its firewall rejects it".into()),
        (figures.is_protected, "the stream is encrypted by HDCP, which only a licensed sink can show".into()),
        (figures.frames_whole > 0 && figures.key_frames == 0 && played_at.is_some(), "the video has no key frame, so a sink has nothing to begin with".into()),
        (is_due && figures.bytes > 0 && figures.frames == 0 && formats::chosen_mode(&findings.ladder.choice).is_some(), "the stream has no video; the source's capture or encoder gives nothing".into()),
        (loss >= NOTABLE_LOSS, format!("{loss:.1}% of the packets were lost, which damages the picture until each next key frame; move nearer, use 5 GHz or lower the bitrate")),
        (figures.packets == 0 && figures.breaks > 0, format!("the stream is broken in {} places", figures.breaks)),
    ];
    causes.into_iter().filter_map(|(applies, cause)| applies.then_some(cause)).collect()
}

pub fn causes(findings: &Findings) -> Vec<String> {
    let Some(cause) = of_capture(findings) else {
        let (media, requests) = (of_media(findings), of_requests(&findings.ladder, findings.end));
        return [media, requests, of_formats(&findings.ladder)].concat();
    };
    vec![cause]
}
