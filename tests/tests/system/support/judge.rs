//! Judging recordings, pictures and sound.

use std::f64::consts::TAU;

use wfd_protocol::ts::{AccessUnit, Demuxer, Event};

use super::Scene;

pub type Rgb = [u8; 3];

/// The first four bars of the test picture.
pub const BARS: [Rgb; 4] = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [128, 128, 128]];

pub fn is_near(a: Rgb, b: Rgb) -> bool {
    a.iter().zip(b).all(|(a, b)| a.abs_diff(b) <= 4)
}

pub fn samples(little_endian: &[u8]) -> Vec<i16> {
    little_endian.as_chunks().0.iter().map(|pair| i16::from_le_bytes(*pair)).collect()
}

/// The amplitude at 440 Hz in the last tenth of a second of 48 kHz mono.
pub fn tone(samples: &[i16]) -> f64 {
    let last = samples
        .iter()
        .rev()
        .take(4800)
        .zip(0..)
        .map(|(sample, n)| (f64::from(*sample), TAU * 440.0 * f64::from(n) / 48e3));
    let (sine, cosine) = last.fold((0.0, 0.0), |sums, (sample, angle)| {
        (sums.0 + sample * angle.sin(), sums.1 + sample * angle.cos())
    });
    f64::hypot(sine, cosine) / 2400.0
}

impl Scene {
    /// FFmpeg decodes these streams of a file without a word.
    #[track_caller]
    pub fn assert_decodes(&self, file: &str, streams: &str) {
        let line = format!(
            "ffmpeg -v warning -err_detect +explode+crccheck -i {file} -map 0{streams} -f null -"
        );
        let output = self.command(&line).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{file}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }

    /// What ffprobe says of the first stream of a kind, `v` or `a`.
    pub fn probe(&self, file: &str, kind: char, entries: &str) -> String {
        let text = self.text(&format!("ffprobe -v error -select_streams {kind}:0 -show_entries stream={entries} -of csv=p=0 {file}"));
        text.lines().next().unwrap_or_default().to_owned()
    }

    /// The fifth picture's pixels, by FFmpeg.
    pub fn picture(&self, file: &str) -> Vec<Rgb> {
        let line = format!(
            "ffmpeg -v error -i {file} -vf 'select=gte(n\\,4)' -frames:v 1 -sws_flags +accurate_rnd+full_chroma_int -pix_fmt rgb24 -f rawvideo -"
        );
        self.output(&line).as_chunks().0.to_vec()
    }

    /// The first channel at 48 kHz, by FFmpeg.
    pub fn sound(&self, file: &str) -> Vec<i16> {
        samples(&self.output(&format!(
            "ffmpeg -v error -i {file} -af 'pan=mono|c0=c0' -ar 48000 -f s16le -"
        )))
    }

    /// The units of a recording, by our own demuxer.
    pub fn units(&self, file: &str) -> Vec<AccessUnit> {
        let mut demuxer = Demuxer::default();
        demuxer.push(&std::fs::read(self.path(file)).unwrap(), false);
        std::iter::from_fn(|| demuxer.poll_event())
            .filter_map(|event| if let Event::Unit(unit) = event { Some(unit) } else { None })
            .collect()
    }
}
