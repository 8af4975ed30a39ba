//! Reaches the source, and hands the connection to a [`WifiDisplaySink`].

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_looper::{Context, Handler, Handles, Owned, Panicked, Reply};
use wfd_network::{Network, Socket, StreamEvent, canonical};
use wfd_protocol::rtsp::{Decoder, Frame};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::Event;
use crate::builder::Settings;
use crate::wifi_display_sink::{Connection, Control, Finished, WifiDisplaySink};

const PATIENCE: Duration = Duration::from_secs(10);
const ATTEMPT_LIMIT: Duration = Duration::from_secs(3);
const RETRY_DELAY: Duration = Duration::from_millis(50);

pub(crate) struct Dispose(pub Reply<()>);

/// News of the `n`th attempt.
struct FromStream(usize, StreamEvent<Frame>);
struct Dial;

enum State {
    Dialling(Option<Socket>),
    Connected(Owned<WifiDisplaySink>),
    Finished,
}

pub(crate) struct Dialler {
    settings: Arc<Settings>,
    network: Option<Network>,
    addresses: Vec<SocketAddr>,
    attempts: usize,
    last_error: io::Error,
    limit: Instant,
    state: State,
    disposal: Option<Reply<()>>,
}

pub(crate) fn no_resources(error: io::Error) -> Failure {
    let cause = format!("cannot start a thread or open a descriptor: {error}");
    Failure::new(
        FailureKind::Device,
        Step::Start,
        cause,
        "close other programs, or raise the limits",
    )
}

impl Dialler {
    pub fn new(settings: Arc<Settings>, addresses: Vec<SocketAddr>, ctx: &Context<Self>) -> Self {
        let (last_error, limit) = (io::ErrorKind::TimedOut.into(), ctx.now() + PATIENCE);
        Self {
            settings,
            network: None,
            addresses,
            attempts: 0,
            last_error,
            limit,
            state: State::Dialling(None),
            disposal: None,
        }
    }

    fn address(&self) -> SocketAddr {
        canonical(self.addresses[self.attempts.saturating_sub(1) % self.addresses.len()])
    }

    fn finish(&mut self, failure: Option<Failure>) {
        self.state = State::Finished;
        failure
            .into_iter()
            .for_each(|failure| (self.settings.on_event)(Event::Error { peer: None, failure }));
        self.disposal.take().into_iter().for_each(|reply| reply.send(()));
    }

    fn retry(&mut self, error: io::Error, ctx: &mut Context<Self>) {
        (self.state, self.last_error) = (State::Dialling(None), error);
        ctx.set_alarm(Some(ctx.now() + RETRY_DELAY), Dial);
    }
}

impl Handler for Dialler {
    fn started(&mut self, ctx: &mut Context<Self>) {
        match Network::start(ctx) {
            Ok(network) => self.network = Some(network),
            Err(error) => self.finish(Some(no_resources(error))),
        }
        self.handle(Dial, ctx);
    }

    fn child_panicked(&mut self, panic: Panicked, _: &mut Context<Self>) {
        self.finish(Some(Failure::internal(Step::Streaming, panic)));
    }
}

impl Handles<Dial> for Dialler {
    fn handle(&mut self, _: Dial, ctx: &mut Context<Self>) {
        let (State::Dialling(_), Some(network)) = (&self.state, &self.network) else { return };
        if self.limit <= ctx.now() {
            let cause = format!(
                "no source answered at {} in {} s: {}",
                self.address(),
                PATIENCE.as_secs(),
                self.last_error
            );
            let remedy =
                "start the source, check its address, and open that TCP port in its firewall";
            return self.finish(Some(Failure::new(
                FailureKind::Network,
                Step::Connect,
                cause,
                remedy,
            )));
        }
        self.attempts += 1;
        let (attempt, mut decoder) = (self.attempts, Decoder::default());
        let to_self = ctx.address().recipient_with(move |event| FromStream(attempt, event));
        match network.connect(
            self.settings.local,
            self.address(),
            move |input| decoder.decode(input),
            to_self,
        ) {
            Ok(socket) => {
                self.state = State::Dialling(Some(socket));
                ctx.set_alarm(Some(self.limit.min(ctx.now() + ATTEMPT_LIMIT)), Dial);
            }
            Err(error) => self.retry(error, ctx),
        }
    }
}

impl Handles<FromStream> for Dialler {
    fn handle(&mut self, FromStream(attempt, event): FromStream, ctx: &mut Context<Self>) {
        let peer = self.address();
        match (&mut self.state, event) {
            _ if attempt != self.attempts => {}
            (State::Connected(sink), event) => sink.tell(event),
            // A port in the kernel's own range can end up connected to itself.
            (State::Dialling(_), StreamEvent::Connected(local)) if local == peer => {
                self.retry(io::ErrorKind::ConnectionRefused.into(), ctx);
            }
            (State::Dialling(socket), StreamEvent::Connected(local)) => {
                let (Some(rtsp), Some(network)) = (socket.take(), self.network.clone()) else {
                    return;
                };
                let (settings, notify) = (self.settings.clone(), ctx.address().recipient());
                let connection = Connection { network, rtsp, local, peer };
                let sink = ctx.spawn("WifiDisplaySink", move |ctx| {
                    WifiDisplaySink::new(settings, connection, notify, ctx)
                });
                self.state = State::Connected(sink);
            }
            (State::Dialling(_), StreamEvent::Closed(error)) => {
                self.retry(error.unwrap_or(io::ErrorKind::ConnectionReset.into()), ctx);
            }
            _ => {}
        }
    }
}

impl Handles<Control> for Dialler {
    fn handle(&mut self, control: Control, _: &mut Context<Self>) {
        match (&self.state, control) {
            (State::Connected(sink), control) => sink.tell(control),
            (_, Control::Admit) => Arc::make_mut(&mut self.settings).needs_admission = false,
            _ => {}
        }
    }
}

impl Handles<Finished> for Dialler {
    fn handle(&mut self, _: Finished, _: &mut Context<Self>) {
        self.finish(None);
    }
}

impl Handles<Dispose> for Dialler {
    fn handle(&mut self, Dispose(reply): Dispose, _: &mut Context<Self>) {
        self.disposal = Some(reply);
        match &self.state {
            State::Connected(sink) => sink.tell(Control::Teardown),
            _ => self.finish(None),
        }
    }
}
