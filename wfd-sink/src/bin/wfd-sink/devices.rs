//! Opens what `--display`, `--audio` and `--record` name, with whichever back ends this build has.

use wfd_sink::hw::{self, Display};
use wfd_sink::{Builder, Failure, Latency, Recording, RemoteSource, Step};

use crate::options::{Audio, Category, Delay, Options, Screen};

#[cfg(feature = "sdl")]
fn window(title: &str, fullscreen: bool) -> hw::Result<Display> {
    Display::window(title, fullscreen)
}

#[cfg(not(feature = "sdl"))]
fn window(_: &str, _: bool) -> hw::Result<Display> {
    Err(hw::Error::not_built("window", "sdl"))
}

fn display(options: &Options) -> hw::Result<Option<Display>> {
    match options.display {
        _ if options.secondary => Ok(None),
        Screen::None => Ok(None),
        #[cfg(feature = "kms")]
        Screen::Kms => Display::kms().map(Some),
        #[cfg(not(feature = "kms"))]
        Screen::Kms => Err(hw::Error::not_built("console output", "kms")),
        screen => window("Wi-Fi Display", screen == Screen::Fullscreen).map(Some),
    }
}

fn add_media(builder: Builder, options: &Options) -> hw::Result<Builder> {
    let (decoders, choice) = options.decoder.decoders()?;
    wfd_cli::say(choice);
    let builder = builder.decoders(decoders);
    Ok(if options.audio == Audio::System {
        builder.audio_output(hw::SystemOutput::default())
    } else {
        builder
    })
}

pub struct Devices {
    pub builder: Builder,
    pub display: Option<Display>,
    recording: Option<Recording>,
}

impl Devices {
    pub fn open(options: &Options) -> Result<Self, Failure> {
        let display = display(options).map_err(|error| error.at(Step::Start))?;
        let builder =
            add_media(RemoteSource::builder(), options).map_err(|error| error.at(Step::Start))?;
        let recording = options.record.as_ref().map(Recording::create).transpose()?;
        let builder = builder
            .name(options.links.name())
            .record(recording.clone())
            .display(display.clone())
            .transport(options.transport)
            .rtp_port(options.rtp_port.unwrap_or(0))
            .max_mode(options.max_mode)
            .max_bitrate(options.max_bitrate)
            .latency(options.latency.map(|delay| match delay {
                Delay::Low => Latency::Low,
                Delay::Normal => Latency::Normal,
                Delay::Smooth => Latency::High,
            }))
            .input_devices(options.no_input.then(Default::default))
            .input_categories(
                options.input_category != Some(Category::Hidc),
                options.input_category != Some(Category::Generic),
            )
            .secondary(options.secondary);
        Ok(Self { builder, display, recording })
    }
}

impl Drop for Devices {
    fn drop(&mut self) {
        self.recording.take().into_iter().for_each(Recording::discard_if_empty);
    }
}
