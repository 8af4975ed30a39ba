//! Takes RTP from whichever transport it comes on, puts it in order, and reports on it.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use wfd_looper::{Context, Handler, Handles, Owned, Recipient};
use wfd_network::{
    Accepted, Datagrams, Network, Outlet, PortPair, Socket, StreamEvent, read_prefixed,
    write_prefixed,
};
use wfd_protocol::format::Transport;
use wfd_protocol::params::TeardownCode;
use wfd_protocol::rtp::{Ordered, Receiver};
use wfd_protocol::session::sink::Setup;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::event::{MediaEvent, Tally};
use crate::wifi_display_sink::Connection;

/// A source also closes its RTP connection to switch or to tear down, which RTSP shows by then.
const STREAM_GRACE: Duration = Duration::from_secs(2);

pub(crate) enum RtpCommand {
    Setup(Setup),
    Transport(Transport),
}

struct Deadline;
struct StreamLost;

struct Sockets {
    _rtp: Socket,
    _listener: Socket,
    rtcp: Socket,
}

pub(crate) struct RtpReceiver {
    network: Network,
    rtsp: Outlet,
    peer: IpAddr,
    sockets: Option<Sockets>,
    stream: Option<Socket>,
    setup: Option<Setup>,
    transport: Transport,
    receiver: Receiver,
    output: Recipient<Vec<Ordered>>,
    tally: Tally,
    notify: Recipient<MediaEvent>,
}

impl Handler for RtpReceiver {}

impl RtpReceiver {
    pub fn start<H: Handler>(
        connection: &Connection,
        ports: PortPair,
        output: Recipient<Vec<Ordered>>,
        tally: Tally,
        notify: Recipient<MediaEvent>,
        ctx: &Context<H>,
    ) -> Owned<Self> {
        let (network, rtsp, peer) =
            (connection.network.clone(), connection.rtsp.outlet(), connection.peer);
        ctx.spawn("RtpReceiver", move |ctx| Self {
            sockets: Self::open(&network, ports, peer, ctx)
                .map_err(|error| tracing::error!("cannot receive: {error}"))
                .ok(),
            network,
            rtsp,
            peer: peer.ip(),
            stream: None,
            setup: None,
            transport: Transport::Udp,
            receiver: Receiver::new(fastrand::u32(1..), ctx.now()),
            output,
            tally,
            notify,
        })
    }

    fn open(
        network: &Network,
        ports: PortPair,
        peer: SocketAddr,
        ctx: &Context<Self>,
    ) -> io::Result<Sockets> {
        Ok(Sockets {
            _rtp: network.datagrams(ports.rtp, peer, ctx.address().recipient())?,
            _listener: network.accept(ports.listener, ctx.address().recipient())?,
            rtcp: network.datagrams(ports.rtcp, peer, ctx.address().recipient())?,
        })
    }

    fn pass_on(&mut self, ctx: &mut Context<Self>) {
        let rtcp = self.receiver.poll_rtcp(ctx.now());
        let ordered: Vec<Ordered> = std::iter::from_fn(|| self.receiver.poll()).collect();
        if !ordered.is_empty() {
            self.output.tell(ordered);
        }
        rtcp.into_iter().for_each(|packet| self.send_rtcp(packet));
        let reception = self.receiver.counts();
        self.tally.with(|counts| {
            (counts.packets, counts.bytes, counts.packets_lost) =
                (reception.packets, reception.bytes, reception.lost);
            (counts.packets_recovered, counts.packets_discarded) =
                (reception.recovered, reception.discarded);
            counts.round_trip_ms =
                self.receiver.round_trip().map(|time| time.as_micros() as f64 / 1e3);
        });
        ctx.set_alarm(Some(self.receiver.deadline()), Deadline);
    }

    fn send_rtcp(&self, packet: Bytes) {
        let Some(setup) = self.setup else { return };
        if self.transport == Transport::Interleaved {
            let channel = setup.channels.rtcp.unwrap_or(setup.channels.rtp.saturating_add(1));
            self.rtsp.send(write_prefixed(&[b'$', channel as u8], &[packet]));
        } else if let Some(sockets) = self.sockets.as_ref().filter(|_| setup.rtcp_port.is_some()) {
            sockets.rtcp.send(packet);
        }
    }
}

impl Handles<Datagrams> for RtpReceiver {
    fn handle(&mut self, Datagrams(datagrams): Datagrams, ctx: &mut Context<Self>) {
        let _stage = tracing::trace_span!(target: "wfd::stage", "receive").entered();
        let now = ctx.now();
        datagrams.iter().for_each(|datagram| self.receiver.handle_datagram(datagram, now));
        self.pass_on(ctx);
    }
}

impl Handles<Accepted> for RtpReceiver {
    fn handle(&mut self, accepted: Accepted, ctx: &mut Context<Self>) {
        if accepted.peer.ip() == self.peer {
            self.stream =
                self.network.adopt(accepted, read_prefixed, ctx.address().recipient()).ok();
        }
    }
}

impl Handles<StreamEvent<Bytes>> for RtpReceiver {
    fn handle(&mut self, event: StreamEvent<Bytes>, ctx: &mut Context<Self>) {
        match event {
            StreamEvent::Frames(packets) => self.handle(Datagrams(packets), ctx),
            _ => {
                self.stream = None;
                ctx.set_alarm(Some(ctx.now() + STREAM_GRACE), StreamLost);
            }
        }
    }
}

impl Handles<StreamLost> for RtpReceiver {
    fn handle(&mut self, _: StreamLost, _: &mut Context<Self>) {
        if self.transport == Transport::Tcp && self.stream.is_none() {
            let (cause, remedy) =
                ("the source closed the RTP connection", "connect again, or use --transport udp");
            let failure = Failure::new(FailureKind::Disconnected, Step::Streaming, cause, remedy);
            self.notify.tell(MediaEvent::Failed(failure, TeardownCode::TIMED_OUT));
        }
    }
}

impl Handles<RtpCommand> for RtpReceiver {
    fn handle(&mut self, command: RtpCommand, ctx: &mut Context<Self>) {
        match command {
            RtpCommand::Transport(transport) => self.transport = transport,
            RtpCommand::Setup(setup) => {
                self.setup = Some(setup);
                self.sockets
                    .iter()
                    .zip(setup.rtcp_port)
                    .for_each(|(sockets, port)| sockets.rtcp.aim_at(port));
                setup.has_feedback.then(|| self.receiver.give_feedback());
                self.pass_on(ctx);
            }
        }
    }
}

impl Handles<Deadline> for RtpReceiver {
    fn handle(&mut self, _: Deadline, ctx: &mut Context<Self>) {
        self.pass_on(ctx);
    }
}
