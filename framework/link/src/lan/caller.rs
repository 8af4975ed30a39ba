//! A source on the local network.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use wfd_looper::{Context, Handler, Handles, Recipient};
use wfd_network::{Network, Socket, StreamEvent};
use wfd_protocol::discovery::mice::{Message, Sender};
use wfd_protocol::session::Peer;
use wfd_protocol::{Failure, FailureKind, Step};

use super::mdns::{Browsed, Mdns};
use super::{FromStream, lost};
use crate::event::MAX_SIGHTINGS;
use crate::link::{Close, Command, LinkActor, no_resources};
use crate::{Event, Options, Sighting, State};

/// A display's addresses come one by one. Waiting for them keeps it from being listed for each.
const SETTLING: Duration = Duration::from_millis(150);
const PATIENCE: Duration = Duration::from_secs(5);

struct Overdue;

struct Call {
    socket: Socket,
    peer: Peer,
    sender: Sender,
    is_up: bool,
}

struct Settled;

pub(crate) struct Caller {
    options: Options,
    network: Option<Network>,
    mdns: Option<Mdns>,
    unsettled: HashMap<String, Option<Sighting>>,
    seen: HashMap<String, Sighting>,
    calls: u64,
    call: Option<Call>,
    notify: Recipient<Event>,
}

impl Handler for Caller {}

impl LinkActor for Caller {
    fn new(options: Options, notify: Recipient<Event>) -> Self {
        Self {
            options,
            network: None,
            mdns: None,
            unsettled: HashMap::new(),
            seen: HashMap::new(),
            calls: 0,
            call: None,
            notify,
        }
    }

    fn open(&mut self, ctx: &mut Context<Self>) -> Result<(), Failure> {
        self.network = Some(Network::start(ctx).map_err(no_resources)?);
        Ok(())
    }
}

fn unreachable(address: impl std::fmt::Display, why: impl std::fmt::Display) -> Failure {
    let remedy = "check that the display is on and takes casts over the network, and that no firewall blocks that port";
    Failure::new(
        FailureKind::Network,
        Step::Pairing,
        format!("cannot reach {address}: {why}"),
        remedy,
    )
}

impl Caller {
    fn scan(&mut self, ctx: &Context<Self>) -> Result<(), Failure> {
        self.mdns.insert(Mdns::start()?).browse(ctx.address().recipient())?;
        self.notify.tell(Event::State(State::Scanning));
        Ok(())
    }

    fn connect(&mut self, display: Sighting, ctx: &mut Context<Self>) -> Result<(), Failure> {
        let Some(network) = &self.network else { return Ok(()) };
        let address: SocketAddr =
            display.address.parse().map_err(|error| unreachable(&display.address, error))?;
        self.calls += 1;
        let number = self.calls;
        let socket = network.connect(
            None,
            address,
            Message::decode,
            ctx.address().recipient_with(move |event| FromStream(number, event)),
        );
        let (socket, mut peer) =
            (socket.map_err(|error| unreachable(address, error))?, Peer::new(address));
        peer.name = Some(display.name);
        let sender =
            Sender { name: self.options.name(260), source_id: fastrand::u128(..).to_be_bytes() };
        self.call = Some(Call { socket, peer, sender, is_up: false });
        ctx.set_alarm(Some(ctx.now() + PATIENCE), Overdue);
        self.notify.tell(Event::State(State::Connecting));
        Ok(())
    }

    fn hang_up(&mut self, failure: Option<Failure>) {
        (self.mdns, self.seen) = (None, HashMap::new());
        if let Some(call) = self.call.take() {
            call.socket.send(Message::StopProjection(call.sender).encode());
            self.notify.tell(Event::Down(failure));
        }
        self.notify.tell(Event::State(State::Idle));
    }
}

impl Handles<Command> for Caller {
    fn handle(&mut self, command: Command, ctx: &mut Context<Self>) {
        match command {
            Command::Scan if self.mdns.is_none() => {
                self.scan(ctx).unwrap_or_else(|failure| self.notify.tell(Event::Broken(failure)))
            }
            Command::Connect(display, _) => {
                self.hang_up(None);
                self.connect(display, ctx)
                    .unwrap_or_else(|failure| self.notify.tell(Event::Down(Some(failure))));
            }
            Command::Disconnect => self.hang_up(None),
            _ => {}
        }
    }
}

impl Handles<Browsed> for Caller {
    fn handle(&mut self, Browsed(service, now): Browsed, ctx: &mut Context<Self>) {
        if self.unsettled.is_empty() {
            ctx.set_alarm(Some(ctx.now() + SETTLING), Settled);
        }
        if self.unsettled.len() < MAX_SIGHTINGS {
            self.unsettled.insert(service, now);
        }
    }
}

impl Handles<Settled> for Caller {
    fn handle(&mut self, _: Settled, _: &mut Context<Self>) {
        std::mem::take(&mut self.unsettled)
            .into_iter()
            .for_each(|(service, now)| self.report(service, now));
    }
}

impl Caller {
    fn report(&mut self, service: String, now: Option<Sighting>) {
        let before = self.seen.remove(&service);
        if let Some(before) = before
            .clone()
            .filter(|before| now.as_ref().is_none_or(|now| now.address != before.address))
        {
            self.notify.tell(Event::Lost(before));
        }
        if let Some(now) = now.filter(|_| self.mdns.is_some() && self.seen.len() < MAX_SIGHTINGS) {
            if before.as_ref() != Some(&now) {
                self.notify.tell(Event::Found(now.clone()));
            }
            self.seen.insert(service, now);
        }
    }
}

impl Handles<FromStream> for Caller {
    fn handle(&mut self, FromStream(number, event): FromStream, _: &mut Context<Self>) {
        let Some(call) = self.call.as_mut().filter(|_| number == self.calls) else { return };
        match event {
            StreamEvent::Connected(_) => {
                call.is_up = true;
                self.notify.tell(Event::State(State::Connected));
                self.notify.tell(Event::Up { peer: call.peer.clone(), local: None });
                call.socket.send(
                    Message::SourceReady(call.sender.clone(), self.options.rtsp_port).encode(),
                );
            }
            StreamEvent::Frames(messages) => {
                let why = messages.into_iter().find_map(Result::err);
                let failure = why.map(|why| unreachable(call.peer.address, why));
                self.hang_up(failure);
            }
            StreamEvent::Closed(Some(error)) if !call.is_up => {
                let failure = unreachable(call.peer.address, error);
                self.hang_up(Some(failure));
            }
            StreamEvent::Closed(_) => self.hang_up(Some(lost("sink"))),
        }
    }
}

impl Handles<Overdue> for Caller {
    fn handle(&mut self, _: Overdue, _: &mut Context<Self>) {
        if let Some(call) = self.call.as_ref().filter(|call| !call.is_up) {
            self.hang_up(Some(unreachable(call.peer.address, "it does not answer")));
        }
    }
}

impl Handles<Close> for Caller {
    fn handle(&mut self, Close(reply): Close, ctx: &mut Context<Self>) {
        let was_calling = self.call.is_some();
        self.hang_up(None);
        // Once more round the queue, so that the last message is sent first.
        if was_calling { ctx.address().tell(Close(reply)) } else { reply.send(()) }
    }
}
