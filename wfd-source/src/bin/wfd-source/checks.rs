//! What `doctor` checks of a source.

use wfd_cli::Check;
use wfd_source::format::{AudioCodec, VideoCodec};
use wfd_source::hw::{self, Backend, Encoders, Software};

use crate::devices;
use crate::options::{Audio, Options, Video};

fn cause(error: hw::Error) -> String {
    error.cause().to_owned()
}

pub fn all(options: &Options) -> Vec<Check> {
    let (media, mut checks) = (
        &options.media,
        options.links.checks(wfd_link::Options::source("", 0).pin(options.pin.is_some()), false),
    );
    if matches!(media.video, Video::Screen | Video::Window) {
        let mend = if devices::is_wayland() {
            "sudo apt install pipewire xdg-desktop-portal xdg-desktop-portal-gnome # or -kde, -wlr"
        } else {
            "export DISPLAY=:0"
        };
        checks.push(Check::of("capture", devices::look_at_screen(media).map_err(cause), mend));
    }
    if let Video::File(path) = &media.video {
        let found = devices::at_path(path)
            .and_then(|(video, _)| video.map(|video| video.shape()).transpose());
        let mend = if found.as_ref().is_err_and(|error| error.cause().contains("ermission")) {
            "sudo adduser $USER video"
        } else {
            "wfd-source --video screen"
        };
        checks.push(Check::of(
            "capture",
            found.map(|_| "it can be read".into()).map_err(cause),
            mend,
        ));
    }
    if media.audio.is_none_or(|audio| audio == Audio::System) {
        let sound = devices::system_sound(media).and_then(|sound| sound.shape());
        checks.push(Check::of(
            "sound",
            sound.map(|_| "the sound server answers".into()).map_err(cause),
            "systemctl --user start pipewire-pulse || pulseaudio --start",
        ));
    }
    if media.allow_input {
        let input = devices::kernel_input().map(|_| "/dev/uinput is open".into()).map_err(cause);
        checks.push(
            Check::of(
                "uinput",
                input,
                "sudo modprobe uinput && sudo setfacl -m u:$USER:rw /dev/uinput",
            )
            .optional(),
        );
    }
    let full_build = "sudo apt install libavcodec-extra";
    for codec in [VideoCodec::H264, VideoCodec::H265] {
        let speed = hw::measure_encoder(&Software::default(), codec).map(|speed| {
            format!(
                "software encodes {} million pixels a second; 1080p30 is 62",
                speed.pixel_rate / 1_000_000
            )
        });
        let check = Check::of(&format!("{codec} encoder"), speed.map_err(cause), full_build);
        checks.push(if codec == VideoCodec::H264 { check } else { check.optional() });
    }
    for codec in AudioCodec::ALL {
        checks.push(
            Check::of(
                &format!("{codec} encoder"),
                Software::default()
                    .has_audio(codec)
                    .then(|| "software".into())
                    .ok_or("FFmpeg lacks it"),
                full_build,
            )
            .optional(),
        );
    }
    for (name, backend) in
        [("v4l2 encoder", Backend::V4l2(None)), ("vaapi encoder", Backend::Vaapi(None))]
    {
        let is_named = std::mem::discriminant(&backend) == std::mem::discriminant(&media.encoder);
        let trial = if is_named { &media.encoder } else { &backend }.encoders();
        checks.push(Check::of_hardware(
            name,
            trial.map(|(_, choice)| choice).map_err(cause),
            is_named,
        ));
    }
    checks
}
