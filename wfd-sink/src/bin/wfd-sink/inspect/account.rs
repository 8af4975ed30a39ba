//! The findings, for a person and for a program.

use serde_json::{Value, json};
use wfd_protocol::format::Mode;

use super::{Findings, formats, verdict};

fn or_none(value: Option<impl ToString>) -> String {
    value.map_or("none".into(), |value| value.to_string())
}

fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

/// The stream has the last word on the size, and M4 on the rate.
fn mode(findings: &Findings) -> Option<Mode> {
    let (chosen, figures) =
        (formats::chosen_mode(&findings.ladder.choice), &findings.media.figures);
    match (chosen, figures.size) {
        (Some(mode), size) => Some(size.map_or(mode, |size| mode.resized(size))),
        (None, size) => Some(Mode::progressive(size?.width, size?.height, figures.frame_rate()?)),
    }
}

fn bits_per_second(findings: &Findings) -> u64 {
    let figures = &findings.media.figures;
    if figures.seconds > 0.0 { (figures.bytes as f64 * 8.0 / figures.seconds) as u64 } else { 0 }
}

pub fn json(findings: &Findings) -> Value {
    let (ladder, figures) = (&findings.ladder, &findings.media.figures);
    let messages = ladder.rungs.iter().map(|rung| {
        let response = rung.response.as_ref();
        json!({
            "seconds": rounded(rung.passage.at.as_secs_f64()),
            "message": rung.number.map(|_| rung.name()),
            "from": rung.sender(),
            "request": rung.text,
            "status": response.map(|response| response.status),
            "response_ms": response.map(|response| rounded(response.after.as_secs_f64() * 1e3)),
        })
    });
    json!({
        "source": ladder.ends.map(|ends| ends.0),
        "sink": ladder.ends.map(|ends| ends.1),
        "mode": or_none(mode(findings)),
        "video_codec": or_none(figures.video),
        "audio_codec": or_none(figures.audio),
        "transport": or_none(figures.transport),
        "streams": figures.streams,
        "seconds": rounded(figures.seconds),
        "frames": figures.frames,
        "frames_whole": figures.frames_whole,
        "key_frames": figures.key_frames,
        "audio_frames": figures.audio_frames,
        "packets": figures.packets,
        "packets_lost": figures.packets_lost,
        "packets_recovered": figures.packets_recovered,
        "packets_discarded": figures.packets_discarded,
        "bits_per_second": bits_per_second(findings),
        "jitter_ms": rounded(figures.jitter_ms),
        "longest_gap_ms": rounded(figures.longest_gap_ms),
        "cut_off": findings.flaws.is_cut_off,
        "offered": formats::in_words(&ladder.offer),
        "chosen": formats::in_words(&ladder.choice),
        "messages": messages.collect::<Value>(),
        "causes": verdict::causes(findings),
    })
}

fn media_lines(findings: &Findings) -> Vec<String> {
    let figures = &findings.media.figures;
    let (video, audio, rate) =
        (or_none(figures.video), or_none(figures.audio), bits_per_second(findings) as f64 / 1e6);
    let mut lines = vec![
        format!(
            "{} {video}, sound {audio}: {:.1} s at {rate:.1} Mbit/s",
            or_none(mode(findings)),
            figures.seconds
        ),
        format!(
            "{} frames ({} whole, {} key frames), {} audio frames",
            figures.frames, figures.frames_whole, figures.key_frames, figures.audio_frames
        ),
    ];
    if let Some(transport) = figures.transport {
        lines.push(format!(
            "{} packets over {transport}: {} lost, {} late or resent, {} duplicates",
            figures.packets,
            figures.packets_lost,
            figures.packets_recovered,
            figures.packets_discarded
        ));
        lines.push(format!(
            "jitter up to {:.1} ms, longest silence {:.0} ms",
            figures.jitter_ms, figures.longest_gap_ms
        ));
    }
    lines.extend(
        (figures.streams > 1).then(|| format!("these are the sums of {} streams", figures.streams)),
    );
    if figures.bytes > 0 { lines } else { Vec::new() }
}

pub fn text(findings: &Findings) -> String {
    let ladder = &findings.ladder;
    let rungs = ladder.rungs.iter().map(|rung| {
        let response = rung.response.as_ref().map_or("no response".into(), |response| {
            format!("{}, after {:.1} ms", response.text, response.after.as_secs_f64() * 1e3)
        });
        format!(
            "{:8.3} s  {:3}  {:6}  {:44}  {response}",
            rung.passage.at.as_secs_f64(),
            rung.name(),
            rung.sender(),
            rung.text
        )
    });
    let left_out =
        (ladder.left_out > 0).then(|| format!("{} in the middle are left out", ladder.left_out));
    let causes = Some(verdict::causes(findings)).filter(|causes| !causes.is_empty());
    let sections = [
        (
            "Session",
            ladder
                .ends
                .iter()
                .map(|(source, sink)| format!("source {source}, sink {sink}"))
                .collect(),
        ),
        ("Messages", rungs.chain(left_out).collect()),
        ("The sink offered", formats::in_words(&ladder.offer)),
        ("The source chose", formats::in_words(&ladder.choice)),
        ("Media", media_lines(findings)),
        (
            "File",
            Vec::from_iter(
                findings
                    .flaws
                    .is_cut_off
                    .then(|| "it is cut off or damaged; all before that was read".to_owned()),
            ),
        ),
        ("Likely cause of a failure", causes.unwrap_or(vec!["none shows".into()])),
    ];
    let sections = sections.into_iter().filter(|(_, lines)| !lines.is_empty());
    sections
        .map(|(title, lines)| format!("{title}\n  {}", lines.join("\n  ")))
        .collect::<Vec<_>>()
        .join("\n\n")
}
