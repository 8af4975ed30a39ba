//! Which codecs this FFmpeg has.

use ffmpeg_next as av;
use wfd_protocol::format::{AudioCodec, AudioFormat, VideoCodec};

use super::audio::{AudioDecoder, AudioEncoder};
use super::video_decoder::VideoDecoder;
use super::video_encoder::VideoEncoder;
use crate::{Decoder, Encoder, Error, Picture, Result, Sound, VideoEncoding};

pub(super) fn find(name: &str, lookup: fn(&str) -> Option<av::Codec>) -> Result<av::Codec> {
    super::prepare();
    lookup(name).ok_or_else(|| {
        Error::new(format!("FFmpeg lacks the codec {name}"), "install a full build of libavcodec")
    })
}

fn find_video_encoder(codec: VideoCodec) -> Result<av::Codec> {
    find(if codec == VideoCodec::H264 { "libx264" } else { "libx265" }, av::encoder::find_by_name)
}

pub(super) fn find_video_decoder(codec: VideoCodec) -> Result<av::Codec> {
    find(if codec == VideoCodec::H264 { "h264" } else { "hevc" }, av::decoder::find_by_name)
}

pub fn parallel_slices(codec: VideoCodec) -> u32 {
    // x265 spreads a picture over its threads without slices.
    find_video_encoder(codec)
        .map_or(0, |_| if codec == VideoCodec::H264 { super::threads() } else { 1 })
}

pub fn encodes_audio(codec: AudioCodec) -> bool {
    find(&codec.to_string(), av::encoder::find_by_name).is_ok()
}

pub fn decodes_video(codec: VideoCodec) -> bool {
    find_video_decoder(codec).is_ok()
}

pub fn decodes_audio(codec: AudioCodec) -> bool {
    find(&codec.to_string(), av::decoder::find_by_name).is_ok()
}

pub(super) fn unopened(what: impl std::fmt::Display) -> impl FnOnce(av::Error) -> Error {
    move |error| {
        Error::new(format!("FFmpeg cannot set up {what}: {error}"), "try another mode or codec")
    }
}

pub fn video_encoder(settings: VideoEncoding) -> Result<Encoder<Picture>> {
    let encoder = VideoEncoder::open(find_video_encoder(settings.format.codec())?, settings, None);
    Ok(Box::new(encoder.map_err(unopened(settings.format))?))
}

pub fn audio_encoder(format: AudioFormat) -> Result<Encoder<Sound>> {
    let encoder =
        AudioEncoder::open(find(&format.codec.to_string(), av::encoder::find_by_name)?, format);
    Ok(Box::new(encoder.map_err(unopened(format))?))
}

pub fn video_decoder(codec: VideoCodec) -> Result<Decoder<Picture>> {
    Ok(Box::new(
        VideoDecoder::open(av::codec::Context::new_with_codec(find_video_decoder(codec)?), Ok)
            .map_err(unopened(codec))?,
    ))
}

pub fn audio_decoder(codec: AudioCodec) -> Result<Decoder<Sound>> {
    let decoder = AudioDecoder::open(find(&codec.to_string(), av::decoder::find_by_name)?);
    Ok(Box::new(decoder.map_err(unopened(codec))?))
}
