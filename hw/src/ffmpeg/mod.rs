//! The FFmpeg back end: software codecs, and media files.

mod audio;
pub(crate) mod codecs;
mod file;
mod file_reader;
mod file_tracks;
mod frames;
#[cfg(feature = "vaapi")]
mod vaapi;
mod video_decoder;
mod video_encoder;

use std::sync::Once;

use ffmpeg_next as av;
pub use file::MediaFile;
#[cfg(feature = "vaapi")]
pub use vaapi::Vaapi;

fn prepare() {
    static PREPARED: Once = Once::new();
    PREPARED.call_once(|| {
        // It only registers error texts, and cannot fail.
        let _ = av::init();
        // FFmpeg writes straight to the terminal, and may quote what a peer sent.
        av::log::set_level(av::log::Level::Quiet);
    });
}

/// Turns the result of receiving from a codec into whether anything came.
fn received(result: Result<(), av::Error>) -> Result<bool, av::Error> {
    match result {
        Err(av::Error::Eof | av::Error::Other { errno: av::error::EAGAIN }) => Ok(false),
        result => result.map(|()| true),
    }
}

fn options<const N: usize>(pairs: [(&str, &str); N]) -> av::Dictionary<'static> {
    let mut dictionary = av::Dictionary::new();
    pairs.into_iter().for_each(|(name, value)| dictionary.set(name, value));
    dictionary
}

/// The threads that one picture is spread over.
fn threads() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4) as u32)
}
