//! H.264 and H.265 decoding that holds no picture back.

use bytes::Bytes;
use ffmpeg_next as av;

use super::frames::Importer;
use crate::{Codec, Error, MAX_PICTURE_AREA, Picture, Result};

/// Brings a decoded frame into ordinary memory.
type Fetch = fn(av::frame::Video) -> Result<av::frame::Video, av::Error>;

pub(super) struct VideoDecoder {
    decoder: av::decoder::Opened,
    importer: Importer,
    fetch: Fetch,
}

impl VideoDecoder {
    pub fn open(context: av::codec::Context, fetch: Fetch) -> Result<Self, av::Error> {
        // Threads that work on whole frames would each add a frame of delay.
        let options = super::options([
            ("flags", "+low_delay"),
            ("thread_type", "slice"),
            ("threads", &super::threads().to_string()),
            ("max_pixels", &MAX_PICTURE_AREA.to_string()),
        ]);
        let decoder = context.decoder().open_with(options)?;
        Ok(Self { decoder, importer: Importer::default(), fetch })
    }
}

fn undecodable(error: av::Error) -> Error {
    let cause = format!("the video is damaged, or larger than the limit of 4096x2304 ({error})");
    Error::new(cause, "choose a plainer format at the source")
}

impl Codec<Bytes, Picture> for VideoDecoder {
    fn push(&mut self, unit: Bytes) -> Result<()> {
        // An empty packet would mean the end of the stream.
        if unit.is_empty() {
            return Ok(());
        }
        self.decoder.send_packet(&av::Packet::copy(&unit)).map_err(undecodable)
    }

    fn pull(&mut self) -> Result<Option<Picture>> {
        let mut frame = av::frame::Video::empty();
        let has_frame =
            super::received(self.decoder.receive_frame(&mut frame)).map_err(undecodable)?;
        has_frame
            .then(|| self.importer.import((self.fetch)(frame).map_err(undecodable)?))
            .transpose()
    }
}
