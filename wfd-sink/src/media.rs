//! The actors that a session's media goes through.

use std::sync::Arc;

use wfd_looper::{Context, Owned};
use wfd_network::PortPair;
use wfd_protocol::params::TeardownCode;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::builder::Settings;
use crate::dialler::no_resources;
use crate::event::{Counts, MediaEvent, Tally};
use crate::media_receiver::{Admit, MediaReceiver};
use crate::recorder::Recorder;
use crate::renderer::Renderer;
use crate::rtp_receiver::RtpReceiver;
use crate::wifi_display_sink::{Connection, WifiDisplaySink};

pub(crate) struct Media {
    pub rtp: Owned<RtpReceiver>,
    pub receiver: Owned<MediaReceiver>,
    pub renderer: Owned<Renderer>,
    pub recorder: Option<Owned<Recorder>>,
}

/// Returns the actors, the RTP port, and the HDCP port if there is one.
pub(crate) fn start(
    settings: &Arc<Settings>,
    connection: &Connection,
    tally: &Tally,
    ctx: &Context<WifiDisplaySink>,
) -> Result<(Media, u16, Option<u16>), Failure> {
    let (mut local, peer) = (connection.local, connection.peer);
    local.set_port(settings.rtp_port);
    let ports = PortPair::bind(local).map_err(|error| {
        let cause = format!("cannot open the RTP ports at {local}: {error}");
        Failure::new(FailureKind::Network, Step::Connect, cause, "choose another --rtp-port")
    })?;
    let hdcp =
        settings.hdcp.as_ref().map(|provider| provider.listen(local.ip(), peer.ip())).transpose();
    let hdcp = hdcp.map_err(|error| {
        Failure::new(FailureKind::Protection, Step::Protection, error, "check the HDCP provider")
    })?;
    let ((hdcp_port, decryptor), rtp_port) = (hdcp.unzip(), ports.port);

    let notify = || ctx.address().recipient::<MediaEvent>();
    let recorder =
        settings.recording.clone().map(|recording| Recorder::start(recording, notify(), ctx));
    let recorder = recorder.transpose().map_err(no_resources)?;
    let renderer =
        Renderer::start(settings.clone(), tally.clone(), notify(), ctx).map_err(no_resources)?;
    let (output, record, to_self) =
        (renderer.recipient(), recorder.as_ref().map(|recorder| recorder.address()), notify());
    let receiver =
        ctx.spawn("MediaReceiver", move |_| MediaReceiver::new(decryptor, output, record, to_self));
    settings.latency.into_iter().for_each(|latency| renderer.tell(latency));
    if !settings.needs_admission {
        receiver.tell(Admit);
    }
    let rtp =
        RtpReceiver::start(connection, ports, receiver.recipient(), tally.clone(), notify(), ctx);
    Ok((Media { rtp, receiver, renderer, recorder }, rtp_port, hdcp_port))
}

/// How far the media has come, the remedy, and the code to tear down with.
pub(crate) fn why_nothing_shows(
    counts: &Counts,
    rtp_port: u16,
) -> (&'static str, String, TeardownCode) {
    let at_source = "look at the source's messages, or offer less with --max-mode".to_owned();
    match (counts.packets, counts.packets_discarded) {
        (0, 0) => {
            let remedy = format!(
                "open port {rtp_port} in this machine's firewall, or try --transport interleaved"
            );
            ("no media has come", remedy, TeardownCode::TIMED_OUT)
        }
        (0, _) => {
            ("packets have come, but no MPEG transport stream", at_source, TeardownCode::UNREADABLE)
        }
        _ => (
            "the stream has had no picture that can be decoded",
            at_source,
            TeardownCode::UNDECODABLE,
        ),
    }
}
