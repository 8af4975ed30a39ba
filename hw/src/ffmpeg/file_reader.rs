//! Decoding one stream of a media file.

use std::path::Path;
use std::time::Duration;

use ffmpeg_next as av;
use ffmpeg_next::format::stream::Disposition;
use ffmpeg_next::media::Type;

use crate::{Error, Result};

/// How many unreadable packets in a row are taken for the end of what can be played.
const MAX_FAULTS: u32 = 500;

pub(super) fn unplayable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(
        format!("cannot play {}: {cause}", path.display()),
        "give --video a media file, or screen, test or none",
    )
}

pub(super) struct Reader {
    input: av::format::context::Input,
    index: usize,
    decoder: av::decoder::Opened,
    /// The file's first time stamp, in seconds.
    start: f64,
    last: Duration,
}

impl Reader {
    /// Opens the best stream of a kind, if there is one. Cover art does not count as video.
    pub fn open(path: &Path, kind: Type) -> Result<Option<Self>> {
        super::prepare();
        let metadata = path.metadata().map_err(|error| unplayable(path, error))?;
        let name = path.to_str().filter(|_| metadata.is_file());
        let name =
            name.ok_or_else(|| unplayable(path, "it is not a plain file with a UTF-8 name"))?;
        // A playlist must not make us open anything but files.
        let options = super::options([("protocol_whitelist", "file")]);
        let input = av::format::input_with_dictionary(&format!("file:{name}"), options);
        let input = input.map_err(|error| unplayable(path, error))?;
        let stream = input
            .streams()
            .best(kind)
            .filter(|stream| !stream.disposition().contains(Disposition::ATTACHED_PIC));
        let Some(stream) = stream else { return Ok(None) };

        let open_decoder = || {
            let mut decoder = av::codec::Context::from_parameters(stream.parameters())?.decoder();
            decoder.set_packet_time_base(stream.time_base());
            let codec = av::decoder::find(decoder.id()).ok_or(av::Error::DecoderNotFound)?;
            decoder
                .open_as_with(codec, super::options([("threads", &super::threads().to_string())]))
        };
        let (index, decoder) =
            (stream.index(), open_decoder().map_err(|error| unplayable(path, error))?);
        let played =
            [Type::Video, Type::Audio].into_iter().filter_map(|kind| input.streams().best(kind));
        let starts = played.filter(|stream| stream.start_time() != av::ffi::AV_NOPTS_VALUE);
        let start = starts
            .map(|stream| stream.start_time() as f64 * f64::from(stream.time_base()))
            .reduce(f64::min);
        Ok(Some(Self { start: start.unwrap_or(0.0), input, index, decoder, last: Duration::ZERO }))
    }

    fn stream(&self) -> av::Stream<'_> {
        self.input.stream(self.index).expect("streams are never removed")
    }

    pub fn duration(&self) -> Option<Duration> {
        u64::try_from(self.input.duration()).ok().map(Duration::from_micros)
    }

    /// Frames a second, if the file says.
    pub fn frame_rate(&self) -> Option<f64> {
        [self.stream().avg_frame_rate(), self.stream().rate()]
            .into_iter()
            .map(f64::from)
            .find(|rate| (0.1..=1000.0).contains(rate))
    }

    /// Decodes the next frame, and returns its time from the file's start. One without a time stamp
    /// comes `step` after the last. Damaged packets are skipped, as players do.
    pub fn next(&mut self, frame: &mut av::Frame, step: Duration) -> Option<Duration> {
        let mut faults = 0;
        while faults < MAX_FAULTS {
            let outcome = match self.decoder.receive_frame(frame) {
                Ok(()) => {
                    let seconds = frame
                        .timestamp()
                        .map(|stamp| stamp as f64 * f64::from(self.stream().time_base()));
                    let time = seconds.and_then(|seconds| {
                        Duration::try_from_secs_f64((seconds - self.start).clamp(0.0, 1e9)).ok()
                    });
                    self.last = time.unwrap_or(self.last + step);
                    return Some(self.last);
                }
                Err(av::Error::Eof) => return None,
                Err(av::Error::Other { errno: av::error::EAGAIN }) => self.feed(),
                Err(error) => Err(error),
            };
            faults += u32::from(outcome.is_err());
        }
        None
    }

    fn feed(&mut self) -> Result<(), av::Error> {
        let mut packet = av::Packet::empty();
        match packet.read(&mut self.input) {
            Ok(()) if packet.stream() == self.index && packet.size() > 0 => {
                self.decoder.send_packet(&packet)
            }
            Err(av::Error::Eof) => self.decoder.send_eof(),
            result => result,
        }
    }

    /// The quarter turns, clockwise, by which a phone's recording is to be shown.
    pub fn quarter_turns(&self, frame: &av::Frame) -> u8 {
        let stream = self.stream();
        let in_stream = stream
            .side_data()
            .find(|data| data.kind() == av::packet::side_data::Type::DisplayMatrix);
        let in_frame = frame.side_data(av::frame::side_data::Type::DisplayMatrix);
        let matrix = in_frame
            .as_ref()
            .map(|data| data.data())
            .or(in_stream.as_ref().map(|data| data.data()));
        let Some([cosine, sine, ..]) = matrix.map(|matrix| matrix.as_chunks().0) else { return 0 };
        let angle = f64::from(i32::from_ne_bytes(*sine)).atan2(i32::from_ne_bytes(*cosine).into());
        ((angle / std::f64::consts::FRAC_PI_2).round() as i8).rem_euclid(4) as u8
    }
}
