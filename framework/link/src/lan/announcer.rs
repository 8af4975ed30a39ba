//! A sink on the local network.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use wfd_looper::{Context, Handler, Handles, Pending, Recipient};
use wfd_network::{Accepted, Network, Socket, StreamEvent};
use wfd_protocol::discovery::mice::{self, Message, Sender, Unusable};
use wfd_protocol::session::Peer;
use wfd_protocol::{Failure, FailureKind, Step};

use super::mdns::Mdns;
use super::{FromStream, lost};
use crate::link::{Close, Command, LinkActor, no_resources};
use crate::{Event, Options, State};

/// The most connections that have yet to say that a source is ready. One more closes the oldest.
const MAX_WAITING: usize = 16;
const PATIENCE: Duration = Duration::from_secs(30);

struct Overdue(u64);

struct Waiting {
    socket: Socket,
    address: SocketAddr,
    local: SocketAddr,
    time_limit: Option<Pending>,
}

struct Serving {
    number: u64,
    socket: Socket,
    source_id: [u8; 16],
}

struct Services {
    network: Network,
    _listener: Socket,
    mdns: Mdns,
}

pub(crate) struct Announcer {
    options: Options,
    services: Option<Services>,
    waiting: BTreeMap<u64, Waiting>,
    connections: u64,
    serving: Option<Serving>,
    is_wanted: bool,
    notify: Recipient<Event>,
}

impl Handler for Announcer {}

impl LinkActor for Announcer {
    fn new(options: Options, notify: Recipient<Event>) -> Self {
        Self {
            options,
            services: None,
            waiting: BTreeMap::new(),
            connections: 0,
            serving: None,
            is_wanted: true,
            notify,
        }
    }

    fn open(&mut self, ctx: &mut Context<Self>) -> Result<(), Failure> {
        let listener = wfd_network::listen((Ipv6Addr::UNSPECIFIED, mice::PORT).into());
        let listener = listener
            .or_else(|_| wfd_network::listen((Ipv4Addr::UNSPECIFIED, mice::PORT).into()))
            .map_err(|error| {
                let cause = format!("cannot listen on TCP port {}: {error}", mice::PORT);
                Failure::new(
                    FailureKind::Network,
                    Step::Start,
                    cause,
                    "stop the other sink on this machine",
                )
            })?;
        let (network, mut mdns) = (Network::start(ctx).map_err(no_resources)?, Mdns::start()?);
        let _listener =
            network.accept(listener, ctx.address().recipient()).map_err(no_resources)?;
        mdns.announce(&self.options, true)?;
        self.services = Some(Services { network, _listener, mdns });
        self.notify.tell(Event::State(State::Scanning));
        Ok(())
    }
}

impl Announcer {
    fn is_free(&self) -> bool {
        self.is_wanted && self.serving.is_none()
    }

    fn announce(&mut self) {
        let is_free = self.is_free();
        if let Some(Err(failure)) =
            self.services.as_mut().map(|services| services.mdns.announce(&self.options, is_free))
        {
            self.notify.tell(Event::Broken(failure));
        }
    }

    fn say_stop(&self, socket: &Socket, source_id: [u8; 16]) {
        socket.send(
            Message::StopProjection(Sender { name: self.options.name(260), source_id }).encode(),
        );
    }

    fn take(&mut self, number: u64) -> Option<Waiting> {
        let mut waiting = self.waiting.remove(&number)?;
        waiting.time_limit.take().map(Pending::cancel);
        Some(waiting)
    }

    fn greet(&mut self, number: u64, message: Result<Message, Unusable>) {
        let Some(Waiting { socket, mut address, local, .. }) = self.take(number) else { return };
        match message {
            Ok(Message::SourceReady(Sender { source_id, .. }, _)) if !self.is_free() => {
                self.say_stop(&socket, source_id)
            }
            Ok(Message::SourceReady(Sender { name, source_id }, port)) => {
                self.serving = Some(Serving { number, socket, source_id });
                address.set_port(port);
                let mut peer = Peer::new(address);
                peer.name = Some(name).filter(|name| !name.is_empty());
                self.notify.tell(Event::State(State::Connected));
                self.notify.tell(Event::Up { peer, local: Some(local) });
                self.announce();
            }
            Err(why @ Unusable::Encrypted) => {
                self.notify.tell(Event::Progress(format!("turned {} away: {why}", address.ip())))
            }
            Ok(Message::StopProjection(_)) | Err(Unusable::Invalid) => {}
        }
    }

    fn hang_up(&mut self, failure: Option<Failure>) {
        if let Some(serving) = self.serving.take() {
            self.say_stop(&serving.socket, serving.source_id);
            self.notify.tell(Event::Down(failure));
            self.notify.tell(Event::State(State::Scanning));
            self.announce();
        }
    }
}

impl Handles<Accepted> for Announcer {
    fn handle(&mut self, accepted: Accepted, ctx: &mut Context<Self>) {
        let Some(services) = &self.services else { return };
        self.connections += 1;
        let (number, address, local) = (self.connections, accepted.peer, accepted.local);
        let to_self = ctx.address().recipient_with(move |event| FromStream(number, event));
        if let Ok(socket) = services.network.adopt(accepted, Message::decode, to_self) {
            let time_limit = ctx.address().post_delayed(Overdue(number), PATIENCE).ok();
            self.waiting.insert(number, Waiting { socket, address, local, time_limit });
        }
        if let Some(&oldest) =
            self.waiting.keys().next().filter(|_| self.waiting.len() > MAX_WAITING)
        {
            self.take(oldest);
        }
    }
}

impl Handles<FromStream> for Announcer {
    fn handle(&mut self, FromStream(number, event): FromStream, _: &mut Context<Self>) {
        let is_served =
            |this: &Self| this.serving.as_ref().is_some_and(|serving| serving.number == number);
        match event {
            // Any command but the first ends the session, whether it says so or is out of turn.
            StreamEvent::Frames(messages) => {
                for message in messages {
                    if is_served(self) { self.hang_up(None) } else { self.greet(number, message) }
                }
            }
            StreamEvent::Closed(_) if is_served(self) => self.hang_up(Some(lost("source"))),
            _ => drop(self.take(number)),
        }
    }
}

impl Handles<Overdue> for Announcer {
    fn handle(&mut self, Overdue(number): Overdue, _: &mut Context<Self>) {
        self.take(number);
    }
}

impl Handles<Command> for Announcer {
    fn handle(&mut self, command: Command, _: &mut Context<Self>) {
        match command {
            Command::SetAvailable(is_wanted) if is_wanted != self.is_wanted => {
                self.is_wanted = is_wanted;
                self.announce();
            }
            Command::Disconnect => self.hang_up(None),
            _ => {}
        }
    }
}

impl Handles<Close> for Announcer {
    fn handle(&mut self, Close(reply): Close, ctx: &mut Context<Self>) {
        self.services = None;
        if self.serving.is_none() {
            return reply.send(());
        }
        self.hang_up(None);
        // Once more round the queue, so that the last message is sent first.
        ctx.address().tell(Close(reply));
    }
}
