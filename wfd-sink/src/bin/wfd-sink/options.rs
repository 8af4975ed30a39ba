//! The command line.

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};
use wfd_cli::{Address, Common, LinkOptions, SharedCommand};
use wfd_sink::format::{Bitrate, Mode, Transport};

/// Be a Wi-Fi Display (Miracast) sink for a phone or a PC
#[derive(Debug, Parser)]
#[command(version, args_override_self = true)]
pub struct Options {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// Let no source in without the PIN that is shown
    #[arg(long, global = true)]
    pub pin: bool,
    /// Ask before showing a source
    #[arg(long, global = true)]
    pub confirm: bool,
    /// Own one Wi-Fi Direct group all the time, which sources join
    #[arg(long, global = true)]
    pub permanent_group: bool,
    /// Where to show the picture; with none it is still decoded
    #[arg(long, global = true, value_name = "WHERE", default_value = "window", ignore_case = true)]
    pub display: Screen,
    /// Where to play the sound; with none it is still decoded and recorded
    #[arg(long, global = true, value_name = "WHERE", default_value = "system", ignore_case = true)]
    pub audio: Audio,
    /// auto, software, v4l2[:DEVICE] or vaapi
    #[arg(long, global = true, value_name = "KIND", default_value = "auto")]
    pub decoder: wfd_sink::hw::Backend,
    /// low shows each frame at once; smooth plays by time stamp, for films [default: low, or as the source asks]
    #[arg(long, global = true, value_name = "MODE", ignore_case = true)]
    pub latency: Option<Delay>,
    /// Send no keyboard, mouse or touch input to the source
    #[arg(long, global = true)]
    pub no_input: bool,
    /// Offer input in this category only
    #[arg(long, global = true, value_name = "CATEGORY", ignore_case = true)]
    pub input_category: Option<Category>,
    /// Write the stream to this new file
    #[arg(long, global = true, value_name = "FILE.ts")]
    pub record: Option<PathBuf>,
    /// udp, tcp or interleaved
    #[arg(long, global = true, default_value = "udp")]
    pub transport: Transport,
    /// Take RTP on this port and RTCP on the next [default: any free pair]
    #[arg(long, global = true, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..65535))]
    pub rtp_port: Option<u16>,
    /// Offer no mode with more pixels a picture, or a second, such as 1080p30
    #[arg(long, global = true, value_name = "MODE")]
    pub max_mode: Option<Mode>,
    /// Ask the source to keep below this bitrate
    #[arg(long, global = true, value_name = "BITRATE")]
    pub max_bitrate: Option<Bitrate>,
    /// Be the secondary of two coupled sinks, which takes only sound
    #[arg(long, global = true)]
    pub secondary: bool,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten, next_help_heading = "Being found")]
    pub links: LinkOptions,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Wait for sources, one after another; this is the default
    Serve,
    /// Connect to a source that is listening, trying for 10 s
    Connect {
        /// The source; the port is 7236 if it is left out
        #[arg(value_name = "ADDRESS[:PORT]")]
        address: Address,
    },
    /// Explain a capture of any devices' session
    Inspect {
        /// A pcap, pcapng or .ts file, gzipped or not, or - for standard input
        capture: PathBuf,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        /// Write the transport stream to this new file
        #[arg(long, value_name = "FILE.ts")]
        extract: Option<PathBuf>,
    },
    #[command(flatten)]
    Shared(SharedCommand),
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Screen {
    Window,
    Fullscreen,
    Kms,
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Audio {
    System,
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Delay {
    Low,
    Normal,
    Smooth,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Category {
    Generic,
    Hidc,
}
