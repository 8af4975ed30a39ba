//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use wfd_cli::{Address, Auto, Common, LinkOptions, SharedCommand, parse_duration};
use wfd_link::Pin;
use wfd_source::format::{AudioCodec, Bitrate, Mode, Profile, VideoCodec};
use wfd_source::hw::Backend;
use wfd_source::{Builder, IpNet, RemoteDisplay};

/// Cast this screen to a Wi-Fi Display (Miracast) sink
#[derive(Debug, Parser)]
#[command(version, args_override_self = true)]
pub struct Options {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The PIN that the display shows
    #[arg(long, global = true, value_name = "DIGITS")]
    pub pin: Option<Pin>,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten, next_help_heading = "Reaching the display")]
    pub links: LinkOptions,
    #[command(flatten, next_help_heading = "What to cast")]
    pub media: Media,
    #[command(flatten, next_help_heading = "For sinks with quirks")]
    quirks: Quirks,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Cast to a display; this is the default
    Cast {
        /// Its name, part of that, an alias or an address; without one, displays are listed to choose from
        #[arg(value_name = "NAME|ADDRESS")]
        target: Option<String>,
    },
    /// List displays as they appear
    Scan {
        /// How long to look
        #[arg(long, value_name = "N", default_value = "5", value_parser = parse_duration)]
        seconds: Duration,
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// List the displays that are remembered
    Displays {
        #[command(subcommand)]
        change: Option<Change>,
    },
    /// Wait for sinks to connect, and serve one after another
    Listen {
        /// Where to listen, such as 0.0.0.0:7236
        #[arg(value_name = "ADDRESS:PORT")]
        address: Address,
        /// Admit sinks at this address or on this network without asking
        #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = parse_network)]
        allow: Vec<IpNet>,
        /// Serve a secondary, audio-only sink beside the primary
        #[arg(long)]
        coupled: bool,
    },
    #[command(flatten)]
    Shared(SharedCommand),
}

#[derive(Debug, Subcommand)]
pub enum Change {
    /// Give a display an alias
    Rename {
        /// Its name, alias or address
        old: String,
        /// The alias
        new: String,
    },
    /// Forget a display
    Forget {
        /// Its name, alias or address
        name: String,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub enum Video {
    Screen,
    Window,
    Test,
    None,
    File(PathBuf),
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Audio {
    System,
    Test,
    Silence,
    None,
}

#[derive(Debug, Args)]
pub struct Media {
    /// screen, window, test, none, a media file, or a camera such as /dev/video0
    #[arg(long, global = true, value_name = "WHAT", default_value = "screen", value_parser = parse_video)]
    pub video: Video,
    /// Cast a second desktop instead of a mirror (Wayland)
    #[arg(long, global = true)]
    pub extend: bool,
    /// The monitor, by its name in xrandr, or all (X11) [default: the primary one]
    #[arg(long, global = true, value_name = "NAME")]
    pub monitor: Option<String>,
    /// Ask again what to share, instead of taking the last choice (Wayland)
    #[arg(long, global = true)]
    pub pick: bool,
    /// Let the sink's keyboard, mouse and touch screen control this machine
    #[arg(long, global = true)]
    pub allow_input: bool,
    /// Leave the sound on this machine's speakers too
    #[arg(long, global = true)]
    pub keep_speakers: bool,
    /// auto, software, v4l2[:DEVICE] or vaapi
    #[arg(long, global = true, value_name = "KIND", default_value = "auto")]
    pub encoder: Backend,
    /// The sound [default: the file's own, or system]
    #[arg(long, global = true, value_name = "WHAT", ignore_case = true)]
    pub audio: Option<Audio>,
    /// No mode with more pixels a picture, or a second, such as 1280x720p60
    #[arg(long, global = true, value_name = "MODE")]
    max_mode: Option<Mode>,
    /// This mode, whatever the sink offers
    #[arg(long, global = true, default_value = "auto")]
    mode: Auto<Mode>,
    /// The ceiling on the video bitrate, such as 8000k or 8M
    #[arg(long, global = true)]
    bitrate: Option<Bitrate>,
    /// auto, h264 or h265
    #[arg(long, global = true, value_name = "CODEC", default_value = "auto")]
    video_codec: Auto<VideoCodec>,
    /// The H.264 profile, such as constrained-baseline or high
    #[arg(long, global = true, default_value = "auto")]
    profile: Auto<Profile>,
    /// auto, lpcm, aac or ac3
    #[arg(long, global = true, value_name = "CODEC", default_value = "auto")]
    audio_codec: Auto<AudioCodec>,
    /// The sample rate to prefer: 44100 or 48000
    #[arg(long, global = true, value_name = "HZ", value_parser = parse_rate)]
    audio_rate: Option<u32>,
    /// The number of channels to prefer
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=8))]
    audio_channels: Option<u8>,
}

#[derive(Debug, Args)]
struct Quirks {
    /// Fill the stream up to this rate with null packets
    #[arg(long, global = true, value_name = "BITRATE")]
    pad: Option<Bitrate>,
    /// Send this as the RTSP Server header
    #[arg(long, global = true, value_name = "TEXT")]
    server_header: Option<String>,
    /// Leave the LPCM descriptor out of the program map
    #[arg(long, global = true)]
    no_lpcm_descriptor: bool,
    /// Do not ask the sink about HDCP
    #[arg(long, global = true)]
    no_hdcp_query: bool,
}

fn parse_video(text: &str) -> Result<Video, std::convert::Infallible> {
    Ok(match &*text.to_ascii_lowercase() {
        "screen" => Video::Screen,
        "window" => Video::Window,
        "test" => Video::Test,
        "none" => Video::None,
        _ => Video::File(text.into()),
    })
}

fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let host =
        || text.trim_matches(['[', ']']).parse().map(|host: IpAddr| host.to_canonical().into());
    text.parse()
        .or_else(|_| host())
        .map_err(|_| "give an IP address, or a network such as 192.168.1.0/24")
}

fn parse_rate(text: &str) -> Result<u32, &'static str> {
    match text.to_ascii_lowercase().trim_matches([' ', 'k', 'h', 'z']) {
        "44100" | "44.1" => Ok(44_100),
        "48000" | "48" => Ok(48_000),
        _ => Err("the rates are 44100 and 48000"),
    }
}

impl Options {
    /// The settings that need no device to be opened.
    pub fn builder(&self) -> Builder {
        let Self { media, quirks, .. } = self;
        RemoteDisplay::builder()
            .max_mode(media.max_mode)
            .mode(media.mode.0)
            .bitrate(media.bitrate)
            .video_codec(media.video_codec.0)
            .profile(media.profile.0)
            .audio_codec(media.audio_codec.0)
            .audio_rate(media.audio_rate)
            .audio_channels(media.audio_channels)
            .pad_to(quirks.pad)
            .server_header(quirks.server_header.clone())
            .lpcm_descriptor(!quirks.no_lpcm_descriptor)
            .ask_about_hdcp(!quirks.no_hdcp_query)
    }
}
