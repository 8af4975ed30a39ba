//! RTP and RTCP, over whichever transport the sink chose.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use wfd_looper::{Context, Handler, Handles, Recipient, Reply};
use wfd_network::{
    Datagrams, Flow, Network, Outlet, PortPair, Socket, StreamEvent, read_prefixed, write_prefixed,
};
use wfd_protocol::format::{Bitrate, Transport};
use wfd_protocol::rtp::{Sender, SenderConfig};
use wfd_protocol::rtsp::Ports;
use wfd_protocol::session::source::Destination;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::event::Tally;

const CONNECT_LIMIT: Duration = Duration::from_secs(4);

/// The RTSP connection, whose two hosts are the only ones that media goes between.
pub(crate) struct Path {
    pub network: Network,
    pub rtsp: Outlet,
    pub local: SocketAddr,
    pub peer: SocketAddr,
}

type Opened = Reply<Result<Ports, Failure>>;

pub(crate) enum RtpCommand {
    Open(Destination, Opened),
    Send { stream: Bytes, marker: bool },
    Rtcp(Bytes),
    SetCeiling(Bitrate),
}

/// What the link has room for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Budget {
    pub bitrate: Bitrate,
    /// Whether pictures are to be skipped until a queue has drained.
    pub is_congested: bool,
}

pub(crate) enum RtpEvent {
    Stalled(bool),
    Budget(Budget),
    Failed(Failure),
}

/// News of the transport that was the `n`th to be opened.
struct FromStream(u32, StreamEvent<Bytes>);
struct FromOutlet(u32, Flow);
struct ConnectOverdue;
struct Due;

/// Bound whatever the transport, since some sinks send RTCP unasked and hang up if it is refused.
struct UdpPair {
    rtp: Socket,
    rtcp: Socket,
    ports: Ports,
}

struct Route {
    number: u32,
    destination: Destination,
    /// The connection of the TCP transport.
    stream: Option<Socket>,
}

pub(crate) struct RtpSender {
    path: Path,
    udp: io::Result<UdpPair>,
    route: Option<Route>,
    connecting: Option<(Route, Opened)>,
    routes_opened: u32,
    sender: Sender,
    budget: Budget,
    tally: Tally,
    notify: Recipient<RtpEvent>,
}

impl Handler for RtpSender {}

fn with_port(mut address: SocketAddr, port: u16) -> SocketAddr {
    address.set_port(port);
    address
}

fn unreachable(destination: Destination, why: impl std::fmt::Display) -> Failure {
    let cause = format!(
        "cannot reach the sink's {} port {}: {why}",
        destination.transport, destination.ports.rtp
    );
    Failure::new(
        FailureKind::Network,
        Step::Setup,
        cause,
        "open that port in the sink's firewall, or use another transport",
    )
}

impl RtpSender {
    pub fn new(
        path: Path,
        config: SenderConfig,
        tally: Tally,
        notify: Recipient<RtpEvent>,
        ctx: &Context<Self>,
    ) -> Self {
        let udp = PortPair::bind(with_port(path.local, 0)).and_then(|pair| {
            let open =
                |socket| path.network.datagrams(socket, path.peer, ctx.address().recipient());
            let ports = Ports { rtp: pair.port, rtcp: Some(pair.port + 1) };
            Ok(UdpPair { rtp: open(pair.rtp)?, rtcp: open(pair.rtcp)?, ports })
        });
        Self {
            path,
            udp,
            route: None,
            connecting: None,
            routes_opened: 0,
            sender: Sender::new(config, SystemTime::now(), ctx.now()),
            budget: Budget { bitrate: config.ceiling, is_congested: false },
            tally,
            notify,
        }
    }

    fn open(&mut self, destination: Destination, reply: Opened, ctx: &mut Context<Self>) {
        self.routes_opened += 1;
        let (number, Path { network, local, peer, .. }) = (self.routes_opened, &self.path);
        let mut route = Route { number, destination, stream: None };
        if destination.transport != Transport::Tcp {
            return self.take(route, reply, ctx);
        }
        let to_self = ctx.address().recipient_with(move |event| FromStream(number, event));
        match network.connect(
            Some(*local),
            with_port(*peer, destination.ports.rtp),
            read_prefixed,
            to_self,
        ) {
            Ok(stream) => {
                route.stream = Some(stream);
                self.connecting = Some((route, reply));
                ctx.set_alarm(Some(ctx.now() + CONNECT_LIMIT), ConnectOverdue);
            }
            Err(error) => reply.send(Err(unreachable(destination, error))),
        }
    }

    fn take(&mut self, route: Route, reply: Opened, ctx: &Context<Self>) {
        let udp = match &self.udp {
            Ok(udp) => udp,
            Err(error) => return reply.send(Err(unreachable(route.destination, error))),
        };
        let (number, Destination { transport, ports }) = (route.number, route.destination);
        udp.rtp.aim_at(ports.rtp);
        ports.rtcp.into_iter().for_each(|port| udp.rtcp.aim_at(port));
        let outlet = match transport {
            Transport::Interleaved => &self.path.rtsp,
            _ => route.stream.as_ref().unwrap_or(&udp.rtp),
        };
        outlet.observe(ctx.address().recipient_with(move |flow| FromOutlet(number, flow)));
        reply.send(Ok(udp.ports));
        self.route = Some(route);
        self.notify.tell(RtpEvent::Stalled(false));
    }

    fn send(&self, packets: Vec<Bytes>) {
        let (Some(Route { destination, stream, .. }), Ok(udp)) = (&self.route, &self.udp) else {
            return;
        };
        match (destination.transport, stream) {
            (Transport::Interleaved, _) => {
                self.path.rtsp.send(write_prefixed(&[b'$', destination.ports.rtp as u8], &packets))
            }
            (_, Some(stream)) => stream.send(write_prefixed(&[], &packets)),
            (_, None) => udp.rtp.send_all(packets),
        }
    }

    fn send_report(&self, report: Bytes) {
        let (Some(route), Ok(udp)) = (&self.route, &self.udp) else { return };
        match (route.destination.transport, route.destination.ports.rtcp) {
            (Transport::Interleaved, Some(channel)) => {
                self.path.rtsp.send(write_prefixed(&[b'$', channel as u8], &[report]))
            }
            (_, Some(_)) => udp.rtcp.send(report),
            (_, None) => {}
        }
    }
}

impl Handles<Due> for RtpSender {
    fn handle(&mut self, _: Due, ctx: &mut Context<Self>) {
        let now = ctx.now();
        Some(self.sender.poll_packets(now))
            .filter(|packets| !packets.is_empty())
            .into_iter()
            .for_each(|packets| self.send(packets));
        self.sender.poll_report(now).into_iter().for_each(|report| self.send_report(report));
        ctx.set_alarm(Some(self.sender.deadline()), Due);

        let (budget, sent) = (
            Budget { bitrate: self.sender.bitrate(), is_congested: self.sender.is_congested(now) },
            self.sender.counts(),
        );
        if std::mem::replace(&mut self.budget, budget) != budget {
            self.notify.tell(RtpEvent::Budget(budget));
        }
        self.tally.with(|counts| {
            (counts.packets, counts.bytes, counts.packets_resent) =
                (sent.packets, sent.bytes, sent.resent);
            counts.target_bitrate = budget.bitrate.bits_per_second();
            counts.packets_lost = sent.feedback.map(|feedback| feedback.lost.into());
            counts.round_trip_ms = sent
                .feedback
                .and_then(|feedback| feedback.round_trip)
                .map(|time| time.as_micros() as f64 / 1e3);
        });
    }
}

impl Handles<RtpCommand> for RtpSender {
    fn handle(&mut self, command: RtpCommand, ctx: &mut Context<Self>) {
        let _stage = tracing::trace_span!(target: "wfd::stage", "send").entered();
        match command {
            RtpCommand::Open(destination, reply) => return self.open(destination, reply, ctx),
            RtpCommand::Rtcp(packet) => self.sender.handle_rtcp(&packet, ctx.now()),
            RtpCommand::SetCeiling(ceiling) => self.sender.set_ceiling(ceiling),
            RtpCommand::Send { stream, marker } => self.sender.push(&stream, marker, ctx.now()),
        }
        self.handle(Due, ctx);
    }
}

impl Handles<Datagrams> for RtpSender {
    fn handle(&mut self, Datagrams(packets): Datagrams, ctx: &mut Context<Self>) {
        packets.iter().for_each(|packet| self.sender.handle_rtcp(packet, ctx.now()));
        self.handle(Due, ctx);
    }
}

impl Handles<FromStream> for RtpSender {
    fn handle(&mut self, FromStream(number, event): FromStream, ctx: &mut Context<Self>) {
        let connecting = self.connecting.take_if(|(route, _)| route.number == number);
        match (event, connecting) {
            (StreamEvent::Closed(error), Some((route, reply))) => {
                reply.send(Err(unreachable(
                    route.destination,
                    error.unwrap_or(io::ErrorKind::ConnectionReset.into()),
                )));
            }
            (_, Some((route, reply))) => self.take(route, reply, ctx),
            (StreamEvent::Frames(packets), None) => self.handle(Datagrams(packets), ctx),
            (StreamEvent::Closed(_), None)
                if self.route.as_ref().is_some_and(|route| route.number == number) =>
            {
                let (cause, remedy) =
                    ("the sink closed the RTP connection", "check that the sink is still running");
                self.notify.tell(RtpEvent::Failed(Failure::new(
                    FailureKind::Disconnected,
                    Step::Streaming,
                    cause,
                    remedy,
                )));
            }
            _ => {}
        }
    }
}

impl Handles<FromOutlet> for RtpSender {
    fn handle(&mut self, FromOutlet(number, flow): FromOutlet, ctx: &mut Context<Self>) {
        match flow {
            _ if self.route.as_ref().is_none_or(|route| route.number != number) => {}
            Flow::Backlog { bytes, has_failed } => {
                self.sender.handle_backlog(bytes, has_failed, ctx.now())
            }
            Flow::Stalled => {
                self.sender.handle_stall(ctx.now());
                self.notify.tell(RtpEvent::Stalled(true));
            }
            Flow::Drained => self.notify.tell(RtpEvent::Stalled(false)),
        }
    }
}

impl Handles<ConnectOverdue> for RtpSender {
    fn handle(&mut self, _: ConnectOverdue, _: &mut Context<Self>) {
        if let Some((route, reply)) = self.connecting.take() {
            reply.send(Err(unreachable(route.destination, "it does not answer")));
        }
    }
}
