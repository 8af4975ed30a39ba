//! Choosing between hardware and software.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use wfd_protocol::format::VideoCodec;

use crate::{Accelerated, Accelerator, Error, Result, trial};

/// Which video codecs to use. It parses from `auto`, `software`, `v4l2`, `vaapi`, and either of the
/// last two with a colon and a device.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// The first device that passes a trial, or else software.
    #[default]
    Auto,
    /// The processor.
    Software,
    /// A stateful V4L2 codec.
    V4l2(Option<PathBuf>),
    /// VA-API.
    Vaapi(Option<PathBuf>),
}

impl FromStr for Backend {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (kind, path) = text
            .trim()
            .split_once(':')
            .map_or((text.trim(), None), |(kind, path)| (kind, Some(path.into())));
        match (&*kind.to_ascii_lowercase().replace('-', ""), path) {
            ("auto", None) => Ok(Self::Auto),
            ("software", None) => Ok(Self::Software),
            ("v4l2", path) => Ok(Self::V4l2(path)),
            ("vaapi", path) => Ok(Self::Vaapi(path)),
            _ => Err("the choices are auto, software, v4l2, v4l2:DEVICE and vaapi"),
        }
    }
}

type Found = Vec<Result<Arc<dyn Accelerator>>>;

fn v4l2_devices(_path: &Option<PathBuf>) -> Found {
    #[cfg(feature = "v4l2")]
    return (_path.clone().map_or_else(crate::v4l2::Device::paths, |path| vec![path]).iter())
        .map(|path| Ok(Arc::new(crate::v4l2::Device::at(path)?) as _))
        .collect();
    #[cfg(not(feature = "v4l2"))]
    vec![Err(Error::not_built("V4L2", "v4l2"))]
}

fn vaapi_devices(_path: &Option<PathBuf>) -> Found {
    #[cfg(feature = "vaapi")]
    return (_path.clone().map_or_else(crate::render_nodes, |path| vec![path]).into_iter())
        .map(|path| Ok(Arc::new(crate::ffmpeg::Vaapi::new(path)) as _))
        .collect();
    #[cfg(not(feature = "vaapi"))]
    vec![Err(Error::not_built("VA-API", "vaapi"))]
}

impl Backend {
    /// Tries the encoders. Returns them, and a line that says which they are and why.
    pub fn encoders(&self) -> Result<(Accelerated, String)> {
        self.choose("encoding", |device, codec| {
            device
                .encodes(codec)
                .then(|| trial::encode(&mut *device.encoder(trial::settings(codec))?).map(drop))
        })
    }

    /// Tries the decoders. Returns them, and a line that says which they are and why.
    pub fn decoders(&self) -> Result<(Accelerated, String)> {
        self.choose("decoding", |device, codec| {
            device.decodes(codec).then(|| trial::decode(&mut *device.decoder(codec)?, codec))
        })
    }

    fn choose(
        &self,
        job: &str,
        try_out: impl Fn(&dyn Accelerator, VideoCodec) -> Option<Result<()>>,
    ) -> Result<(Accelerated, String)> {
        let devices = match self {
            Self::Software => {
                return Ok((Accelerated::default(), format!("{job} in software, as asked")));
            }
            Self::Auto => v4l2_devices(&None).into_iter().chain(vaapi_devices(&None)).collect(),
            Self::V4l2(path) => v4l2_devices(path),
            Self::Vaapi(path) => vaapi_devices(path),
        };
        let mut reasons = Vec::new();
        for device in devices {
            let Ok(device) = device.map_err(|error| reasons.push(error.cause().to_owned())) else {
                continue;
            };
            let outcomes =
                [VideoCodec::H264, VideoCodec::H265].map(|codec| (codec, try_out(&*device, codec)));
            let passed: Vec<_> = outcomes
                .iter()
                .filter(|(_, outcome)| matches!(outcome, Some(Ok(()))))
                .map(|(codec, _)| *codec)
                .collect();
            if !passed.is_empty() {
                let names: Vec<_> = passed.iter().map(ToString::to_string).collect();
                let line = format!(
                    "{job} {} with {}, which passed a trial",
                    names.join(" and "),
                    device.name()
                );
                return Ok((Accelerated::new(device, passed), line));
            }
            let error = outcomes.into_iter().find_map(|(_, outcome)| outcome?.err());
            reasons.push(format!(
                "{}: {}",
                device.name(),
                error.as_ref().map_or("it has no H.264 or H.265 for that", Error::cause)
            ));
        }
        let why = if reasons.is_empty() {
            "there is no device for it".into()
        } else {
            reasons.join(", and ")
        };
        match self {
            Self::Auto => Ok((Accelerated::default(), format!("{job} in software: {why}"))),
            _ => Err(Error::new(format!("no hardware {job}: {why}"), "choose auto or software")),
        }
    }
}
