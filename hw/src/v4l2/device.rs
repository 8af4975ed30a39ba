//! Finding codecs.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use wfd_protocol::format::VideoCodec;

use super::kernel::Kernel;
use super::{FourCc, Node, Side, decoder, encoder};
use crate::{Accelerator, Decoder, Encoder, Error, Picture, Result, VideoEncoding};

/// The formats of decoders that need userspace to parse the stream for them.
const STATELESS: [&FourCc; 6] = [b"S264", b"S265", b"SFWH", b"MG2S", b"VP8F", b"VP9F"];

pub(super) fn fourcc_of(codec: VideoCodec) -> FourCc {
    if codec == VideoCodec::H264 { *b"H264" } else { *b"HEVC" }
}

type Open = dyn Fn() -> io::Result<Box<dyn Node>> + Send + Sync;

/// A memory-to-memory device.
#[derive(Clone)]
pub struct Device {
    name: String,
    open: Arc<Open>,
    takes: Vec<FourCc>,
    gives: Vec<FourCc>,
}

impl std::fmt::Debug for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)
    }
}

pub(super) fn unopened(name: impl std::fmt::Display, error: io::Error) -> Error {
    let remedy = if error.kind() == io::ErrorKind::PermissionDenied {
        "join the group video"
    } else {
        "see `v4l2-ctl --list-devices`"
    };
    Error::new(format!("cannot open {name}: {error}"), remedy)
}

impl Device {
    /// The device at this path.
    pub fn at(path: &Path) -> Result<Self> {
        let own = path.to_owned();
        Self::new(&path.display().to_string(), move || Ok(Box::new(Kernel::open(&own)?)))
    }

    /// A device that `open` opens, once for each use.
    #[doc(hidden)]
    pub fn new(
        name: &str,
        open: impl Fn() -> io::Result<Box<dyn Node>> + Send + Sync + 'static,
    ) -> Result<Self> {
        let node = open().map_err(|error| unopened(name, error))?;
        let (identity, takes, gives) =
            (node.identity(), node.formats(Side::Output), node.formats(Side::Capture));
        let name = format!("{name} ({})", identity.driver);
        match (identity.is_memory_to_memory, takes.iter().any(|fourcc| STATELESS.contains(&fourcc)))
        {
            (false, _) => {
                Err(Error::new(format!("{name} is no codec"), "name a memory-to-memory device"))
            }
            (_, true) => Err(Error::new(
                format!("{name} is a stateless decoder, which needs the stream parsed for it"),
                "use vaapi or software",
            )),
            _ => Ok(Self { name, open: Arc::new(open), takes, gives }),
        }
    }

    /// The path of every video device.
    pub fn paths() -> Vec<PathBuf> {
        let entries = std::fs::read_dir("/dev").into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with("video"))
            .map(|entry| entry.path())
            .collect();
        paths.sort();
        paths
    }

    pub(super) fn open_node(&self) -> Result<Box<dyn Node>> {
        (self.open)().map_err(|error| unopened(&self.name, error))
    }

    /// An encoder to any format that the device gives.
    #[doc(hidden)]
    pub fn encoder_to(&self, fourcc: FourCc, settings: VideoEncoding) -> Result<Encoder<Picture>> {
        Ok(Box::new(encoder::Encoder::open(self.clone(), fourcc, settings)?))
    }

    /// A decoder of any format that the device takes.
    #[doc(hidden)]
    pub fn decoder_of(&self, fourcc: FourCc) -> Result<Decoder<Picture>> {
        Ok(Box::new(decoder::Decoder::open(self, fourcc)?))
    }
}

impl Accelerator for Device {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn encodes(&self, codec: VideoCodec) -> bool {
        self.gives.contains(&fourcc_of(codec))
    }

    fn decodes(&self, codec: VideoCodec) -> bool {
        self.takes.contains(&fourcc_of(codec))
    }

    fn encoder(&self, settings: VideoEncoding) -> Result<Encoder<Picture>> {
        self.encoder_to(fourcc_of(settings.format.codec()), settings)
    }

    fn decoder(&self, codec: VideoCodec) -> Result<Decoder<Picture>> {
        self.decoder_of(fourcc_of(codec))
    }
}
