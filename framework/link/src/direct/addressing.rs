//! Gives this end of a group its address, and finds out the peer's.

use std::io::{self, Read};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsFd;
use std::time::Duration;

use socket2::Socket;
use wfd_looper::{Context, Handler, Handles, Recipient, Watch};

use super::dhcp::{self, CLIENT_PORT, Client, Progress, SERVER_PORT, Server};
use super::interfaces::{self, Assignment};
use super::replies::Mac;

const RESEND_PERIOD: Duration = Duration::from_millis(500);

pub(super) enum Part {
    Owner(Ipv4Addr),
    /// With its own address and the owner's, if they came in EAPOL.
    Client(Option<(Ipv4Addr, Ipv4Addr)>),
}

/// A client has joined the group that we own, perhaps with an address from EAPOL.
pub(super) struct Joined(pub Mac, pub Option<Ipv4Addr>);

/// The peer's address.
pub(super) struct Addressed(pub io::Result<Ipv4Addr>);

#[derive(Clone)]
struct Readable;
struct Resend;

enum Work {
    Nothing,
    Serving {
        socket: UdpSocket,
        server: Server,
        _watch: Watch,
    },
    Asking {
        sender: UdpSocket,
        receiver: Option<(Socket, Watch)>,
        client: Client,
        period: Duration,
    },
}

pub(super) struct Addressing {
    interface: String,
    work: Work,
    assignment: Option<Assignment>,
    notify: Recipient<Addressed>,
}

impl Handler for Addressing {}

impl Addressing {
    pub fn new(
        interface: String,
        part: Part,
        notify: Recipient<Addressed>,
        ctx: &Context<Self>,
    ) -> Self {
        let mut this = Self { interface, work: Work::Nothing, assignment: None, notify };
        this.begin(part, ctx).unwrap_or_else(|error| this.notify.tell(Addressed(Err(error))));
        this
    }

    fn begin(&mut self, part: Part, ctx: &Context<Self>) -> io::Result<()> {
        match part {
            Part::Owner(own) => {
                self.assignment = Some(Assignment::add(&self.interface, own, (own, 24))?);
                let socket = interfaces::udp_socket(&self.interface, SERVER_PORT)?;
                self.work = Work::Serving {
                    _watch: ctx.watch(socket.as_fd(), Readable)?,
                    socket,
                    server: Server::new(own),
                };
            }
            Part::Client(Some((own, owner))) => self.take_address(own, owner),
            Part::Client(None) => {
                let ((receiver, mac), sender) = (
                    interfaces::packet_socket(&self.interface)?,
                    interfaces::udp_socket(&self.interface, CLIENT_PORT)?,
                );
                let (watch, client) =
                    (ctx.watch(receiver.as_fd(), Readable)?, Client::new(mac, fastrand::u32(..)));
                self.work = Work::Asking {
                    sender,
                    receiver: Some((receiver, watch)),
                    client,
                    period: RESEND_PERIOD,
                };
                ctx.address().tell(Resend);
            }
        }
        Ok(())
    }

    /// The route is to the owner alone, so a subnet that the local network also uses stays there.
    fn take_address(&mut self, own: Ipv4Addr, owner: Ipv4Addr) {
        if let Some(address) =
            [own, owner].into_iter().find(|address| !interfaces::may_be_claimed(*address))
        {
            let why = format!(
                "claims the address {address}, which this machine needs for something else"
            );
            return self
                .notify
                .tell(Addressed(Err(io::Error::new(io::ErrorKind::InvalidData, why))));
        }
        let added = Assignment::add(&self.interface, own, (owner, 32))
            .map(|assignment| self.assignment = Some(assignment));
        self.notify.tell(Addressed(added.map(|()| owner)));
    }
}

impl Handles<Joined> for Addressing {
    fn handle(&mut self, Joined(client, by_eapol): Joined, _: &mut Context<Self>) {
        if let Work::Serving { server, .. } = &mut self.work {
            server.admit(client, by_eapol);
            by_eapol.into_iter().for_each(|address| self.notify.tell(Addressed(Ok(address))));
        }
    }
}

impl Handles<Readable> for Addressing {
    fn handle(&mut self, _: Readable, ctx: &mut Context<Self>) {
        let mut buffer = [0; 2048];
        match &mut self.work {
            Work::Serving { socket, server, .. } => {
                if let Some((reply, taken)) = socket
                    .recv(&mut buffer)
                    .ok()
                    .and_then(|length| server.answer(&buffer[..length]))
                {
                    let _ = socket.send_to(&reply, (Ipv4Addr::BROADCAST, CLIENT_PORT));
                    taken.into_iter().for_each(|address| self.notify.tell(Addressed(Ok(address))));
                }
            }
            Work::Asking { receiver, client, period, .. } => {
                let length =
                    receiver.as_mut().and_then(|(socket, _)| socket.read(&mut buffer).ok());
                match length.and_then(|length| client.receive(&buffer[..length])) {
                    Some(Progress::Moved) => self.handle(Resend, ctx),
                    Some(Progress::Leased(dhcp::Lease { own, server, renew_after })) => {
                        // It would see every packet of the session. A renewal needs no answer.
                        (*receiver, *period) = (None, renew_after);
                        ctx.set_alarm(Some(ctx.now() + renew_after), Resend);
                        self.take_address(own, server);
                    }
                    None => {}
                }
            }
            Work::Nothing => {}
        }
    }
}

impl Handles<Resend> for Addressing {
    fn handle(&mut self, _: Resend, ctx: &mut Context<Self>) {
        if let Work::Asking { sender, client, period, .. } = &self.work {
            client.message().into_iter().for_each(|message| {
                drop(sender.send_to(&message, (Ipv4Addr::BROADCAST, SERVER_PORT)))
            });
            ctx.set_alarm(Some(ctx.now() + *period), Resend);
        }
    }
}
