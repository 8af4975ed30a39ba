//! Opens what `--display` and `--audio` name, with whichever back ends this build has.

use wfd_sink::Builder;
use wfd_sink::hw::{self, Display};

use crate::options::{Audio, Options, Screen};

#[cfg(feature = "sdl")]
fn window(title: &str, fullscreen: bool) -> hw::Result<Display> {
    Display::window(title, fullscreen)
}

#[cfg(not(feature = "sdl"))]
fn window(_: &str, _: bool) -> hw::Result<Display> {
    Err(hw::Error::not_built("window", "sdl"))
}

pub fn display(options: &Options) -> hw::Result<Option<Display>> {
    match options.display {
        _ if options.secondary => Ok(None),
        Screen::None => Ok(None),
        screen => window("Wi-Fi Display", screen == Screen::Fullscreen).map(Some),
    }
}

pub fn add_sound(builder: Builder, options: &Options) -> hw::Result<Builder> {
    match options.audio {
        Audio::None => Ok(builder),
        #[cfg(feature = "pulse")]
        Audio::System => Ok(builder.audio_output(hw::pulse::Pulse::default())),
        #[cfg(not(feature = "pulse"))]
        Audio::System => Err(hw::Error::not_built("system sound", "pulse")),
    }
}
