//! What `doctor` checks of a sink.

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use wfd_cli::Check;
use wfd_sink::format::{AudioCodec, VideoCodec};
use wfd_sink::hw::{self, AudioOutput, Backend, Decoders, Software, SystemOutput};

use crate::options::{Audio, Options, Screen};

fn cause(error: hw::Error) -> String {
    error.cause().to_owned()
}

/// It opens no window, and takes no console over.
fn display(screen: Screen) -> Check {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    if screen == Screen::Kms {
        let card = (0..8)
            .map(|number| format!("/dev/dri/card{number}"))
            .find(|path| File::options().read(true).write(true).open(path).is_ok());
        return Check::of(
            "display",
            card.ok_or("no /dev/dri/card can be opened"),
            "sudo adduser $USER video",
        );
    }
    let wayland = variable("WAYLAND_DISPLAY").filter(|name| {
        UnixStream::connect(
            PathBuf::from(variable("XDG_RUNTIME_DIR").unwrap_or_default()).join(name),
        )
        .is_ok()
    });
    #[cfg(feature = "x11")]
    let x11 = variable("DISPLAY").filter(|_| hw::x11::answers());
    #[cfg(not(feature = "x11"))]
    let x11 = variable("DISPLAY");
    let found =
        wayland.map(|name| format!("Wayland, {name}")).or(x11.map(|name| format!("X11, {name}")));
    Check::of(
        "display",
        found.ok_or("no Wayland or X11 display answers"),
        "export DISPLAY=:0 # or use --display kms",
    )
}

pub fn all(options: &Options) -> Vec<Check> {
    let mut checks = options.links.checks(
        wfd_link::Options::sink("").pin(options.pin).permanent_group(options.permanent_group),
        true,
    );
    checks.extend((options.display != Screen::None).then(|| display(options.display)));
    if options.audio == Audio::System {
        let sound = SystemOutput::default().open(48_000).map(|_| "an output opens".into());
        checks.push(Check::of(
            "sound",
            sound.map_err(cause),
            "systemctl --user start pipewire-pulse || pulseaudio --start",
        ));
    }
    let (software, full_build) = (Software::default(), "sudo apt install libavcodec-extra");
    for codec in [VideoCodec::H264, VideoCodec::H265] {
        let check = Check::of(
            &format!("{codec} decoder"),
            software.video(codec).map(|_| "software".into()).map_err(cause),
            full_build,
        );
        checks.push(if codec == VideoCodec::H264 { check } else { check.optional() });
    }
    for codec in AudioCodec::ALL {
        checks.push(
            Check::of(
                &format!("{codec} decoder"),
                software.audio(codec).map(|_| "software".into()).map_err(cause),
                full_build,
            )
            .optional(),
        );
    }
    for (name, backend) in
        [("v4l2 decoder", Backend::V4l2(None)), ("vaapi decoder", Backend::Vaapi(None))]
    {
        let is_named = std::mem::discriminant(&backend) == std::mem::discriminant(&options.decoder);
        let trial = if is_named { &options.decoder } else { &backend }.decoders();
        checks.push(Check::of_hardware(
            name,
            trial.map(|(_, choice)| choice).map_err(cause),
            is_named,
        ));
    }
    checks
}
