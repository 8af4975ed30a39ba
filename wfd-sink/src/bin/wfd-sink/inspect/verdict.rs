//! What went wrong, the likeliest cause first.

use std::ops::Range;
use std::time::Duration;

use wfd_protocol::params::{TeardownCode, name};

use super::ladder::{Ladder, Rung};
use super::media::{LONG_SILENCE, Media};
use super::{Answer, Findings, formats};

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
        _ if is_empty && findings.knock.is_some() => match findings.knock? {
            (port, None) => format!("nothing answers the connection to {port}; open that TCP port in the firewall"),
            (port, Some(Answer::Refused)) => format!("the connection to {port} is refused; nothing listens there, or a firewall rejects it"),
            (port, Some(Answer::Accepted)) => format!("the connection to {port} opens, but no M1 follows"),
        },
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

/// The first silence in play that no request accounts for.
fn of_silence(findings: &Findings, play: &Range<Duration>) -> Option<String> {
    let stretches: Vec<_> =
        findings.media.stretches.iter().filter(|stretch| stretch.end >= play.start).collect();
    let resumptions = stretches.iter().skip(1).map(|next| next.start).chain([play.end]);
    let is_asked_for = |from: Duration| {
        findings.ladder.last_session().any(|rung| {
            matches!(rung.number, Some(9 | 12)) && rung.passage.at.abs_diff(from) < LONG_SILENCE
        })
    };
    let mut silences = stretches.iter().map(|stretch| stretch.end).zip(resumptions);
    let (from, until) = silences.find(|(from, until)| {
        *from + LONG_SILENCE <= play.end.min(*until) && !is_asked_for(*from)
    })?;
    Some(format!(
        "the media stops at {:.3} s for {:.1} s, with no PAUSE; the link or the source has stalled",
        from.as_secs_f64(),
        (until - from).as_secs_f64()
    ))
}

fn of_media(findings: &Findings) -> Vec<String> {
    let (Media { figures, stretches, rejections, .. }, ladder) =
        (&findings.media, &findings.ladder);
    let played_at = ladder.last_session().find(|rung| {
        rung.number == Some(7)
            && rung.response.as_ref().is_some_and(|response| response.status == 200)
    });
    let ends = ladder
        .last_session()
        .filter(|rung| rung.number == Some(8))
        .map(|rung| rung.passage.at)
        .chain(ladder.closed.map(|(at, _)| at));
    let play = played_at.map_or(Duration::ZERO, |play| play.passage.at)
        ..ends.fold(findings.end, Duration::min);
    let is_due = played_at.is_some() && play.start + Duration::from_secs(1) < play.end;
    let loss = 100.0 * figures.packets_lost as f64
        / (figures.packets + figures.packets_lost).max(1) as f64;
    let silence = of_silence(findings, &play).filter(|_| played_at.is_some());
    let causes = [
        (is_due && stretches.back().is_none_or(|last| last.end < play.start), "PLAY succeeded, but no media follows; look for a firewall, or a capture filter that leaves UDP out".to_owned()),
        (rejections.iter().filter(|at| play.contains(at)).count() >= 3, "the media is answered with \"port unreachable\"; the sink does not listen there, or its firewall rejects it".into()),
        (silence.is_some(), silence.unwrap_or_default()),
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
