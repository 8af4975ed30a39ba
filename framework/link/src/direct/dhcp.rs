//! Just enough DHCP for a group: an address and a mask, and never a router or a name server.

use std::net::Ipv4Addr;
use std::time::Duration;

use edge_dhcp::{DhcpOption, MessageType, Options, Packet};

use super::replies::Mac;

pub(super) const SERVER_PORT: u16 = 67;
pub(super) const CLIENT_PORT: u16 = 68;
pub(super) const MASK: Ipv4Addr = Ipv4Addr::new(255, 255, 255, 0);
/// The last byte of the addresses that wpa_supplicant hands out in EAPOL, and of those of DHCP.
pub(super) const EAPOL_RANGE: (u8, u8) = (10, 99);
const DHCP_RANGE: (u8, u8) = (100, 199);
const LEASE_SECONDS: u32 = 24 * 3600;

pub(super) fn host(subnet: Ipv4Addr, last: u8) -> Ipv4Addr {
    subnet & MASK | Ipv4Addr::new(0, 0, 0, last)
}

fn encode(packet: &Packet<'_>) -> Option<Vec<u8>> {
    let mut bytes = packet.encode(&mut [0; 576]).ok()?.to_vec();
    // BOOTP's least size, below which some servers drop a message.
    bytes.resize(bytes.len().max(300), 0);
    Some(bytes)
}

#[derive(Default)]
struct Details {
    kind: Option<MessageType>,
    server: Option<Ipv4Addr>,
    requested: Option<Ipv4Addr>,
    seconds: Option<u32>,
}

fn details(packet: &Packet<'_>) -> Details {
    let mut details = Details::default();
    for option in packet.options.iter() {
        match option {
            DhcpOption::MessageType(kind) => details.kind = Some(kind),
            DhcpOption::ServerIdentifier(address) => details.server = Some(address),
            DhcpOption::RequestedIpAddress(address) => details.requested = Some(address),
            DhcpOption::IpAddressLeaseTime(seconds) => details.seconds = Some(seconds),
            _ => {}
        }
    }
    details
}

/// Serves only the one client that wpa_supplicant has let in last, so it needs no table of leases.
pub(super) struct Server {
    own: Ipv4Addr,
    client: Option<(Mac, Ipv4Addr)>,
    admitted: u8,
}

impl Server {
    pub fn new(own: Ipv4Addr) -> Self {
        Self { own, client: None, admitted: 0 }
    }

    /// A client that has had an address in EAPOL is offered the same one, so that its address is
    /// known whichever of the two it believes.
    pub fn admit(&mut self, client: Mac, by_eapol: Option<Ipv4Addr>) {
        let next = host(self.own, DHCP_RANGE.0 + self.admitted);
        self.admitted = (self.admitted + 1) % (DHCP_RANGE.1 - DHCP_RANGE.0);
        self.client = Some((client, by_eapol.unwrap_or(next)));
    }

    /// The reply to broadcast, and the client's address if it has now taken one.
    pub fn answer(&self, datagram: &[u8]) -> Option<(Vec<u8>, Option<Ipv4Addr>)> {
        let request = Packet::decode(datagram).ok().filter(|packet| !packet.reply)?;
        let ((_, address), asked) = (
            self.client.filter(|(client, _)| request.chaddr.starts_with(&client.0))?,
            details(&request),
        );
        let kind = match asked.kind? {
            MessageType::Discover => MessageType::Offer,
            MessageType::Request if asked.requested.unwrap_or(request.ciaddr) == address => {
                MessageType::Ack
            }
            MessageType::Request => MessageType::Nak,
            _ => return None,
        };
        let options = [
            DhcpOption::MessageType(kind),
            DhcpOption::ServerIdentifier(self.own),
            DhcpOption::IpAddressLeaseTime(LEASE_SECONDS),
            DhcpOption::SubnetMask(MASK),
        ];
        let given = Some(address).filter(|_| kind != MessageType::Nak);
        let reply =
            request.new_reply(given, Options::new(&options[..if given.is_some() { 4 } else { 2 }]));
        Some((encode(&reply)?, given.filter(|_| kind == MessageType::Ack)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Lease {
    pub own: Ipv4Addr,
    pub server: Ipv4Addr,
    pub renew_after: Duration,
}

pub(super) enum Progress {
    /// Send the next message now.
    Moved,
    Leased(Lease),
}

pub(super) struct Client {
    mac: Mac,
    exchange: u32,
    offer: Option<Lease>,
    is_bound: bool,
}

impl Client {
    pub fn new(mac: Mac, exchange: u32) -> Self {
        Self { mac, exchange, offer: None, is_bound: false }
    }

    /// What to broadcast now: a search, a request for the offer, or a renewal.
    pub fn message(&self) -> Option<Vec<u8>> {
        let mut options = vec![DhcpOption::MessageType(if self.offer.is_some() {
            MessageType::Request
        } else {
            MessageType::Discover
        })];
        options.push(DhcpOption::ParameterRequestList(&[1]));
        if let Some(offer) = self.offer.filter(|_| !self.is_bound) {
            options.extend([
                DhcpOption::RequestedIpAddress(offer.own),
                DhcpOption::ServerIdentifier(offer.server),
            ]);
        }
        let bound_to = self.offer.filter(|_| self.is_bound).map(|lease| lease.own);
        encode(&Packet::new_request(
            self.mac.0,
            self.exchange,
            0,
            bound_to,
            false,
            Options::new(&options),
        ))
    }

    /// Takes a whole IPv4 packet.
    pub fn receive(&mut self, packet: &[u8]) -> Option<Progress> {
        const UDP: u8 = 17;
        let (header, datagram) = packet.split_at_checked(usize::from(packet.first()? & 15) * 4)?;
        let (udp, payload) =
            datagram.split_first_chunk::<8>().filter(|_| header.get(9) == Some(&UDP))?;
        let reply = Packet::decode(payload).ok().filter(|reply| {
            udp[2..4] == CLIENT_PORT.to_be_bytes() && reply.is_for_us(&self.mac.0, self.exchange)
        })?;
        let told = details(&reply);
        let is_host = |address: &Ipv4Addr| !matches!(address.octets()[0], 0 | 127 | 224..);
        let lease = told
            .server
            .filter(|server| is_host(server) && is_host(&reply.yiaddr) && *server != reply.yiaddr)
            .map(|server| Lease {
                own: reply.yiaddr,
                server,
                renew_after: Duration::from_secs(
                    told.seconds.unwrap_or(3600).clamp(20, 7200).into(),
                ) / 2,
            });
        match (told.kind?, self.offer) {
            (MessageType::Offer, None) => self.offer = Some(lease?),
            (MessageType::Nak, Some(_)) => self.offer = None,
            (MessageType::Ack, Some(_)) => {
                (self.offer, self.is_bound) = (Some(lease?), true);
                return lease.map(Progress::Leased);
            }
            _ => return None,
        }
        Some(Progress::Moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWNER: Ipv4Addr = Ipv4Addr::new(192, 168, 49, 1);

    fn in_packet(reply: &[u8]) -> Vec<u8> {
        [&[0x45, 0, 0, 0, 0, 0, 0, 0, 0, 17][..], &[0; 10], &[0, 67, 0, 68, 0, 0, 0, 0], reply]
            .concat()
    }

    fn lease(by_eapol: Option<Ipv4Addr>) -> (Lease, Server, Client) {
        let (mut server, mut client) = (Server::new(OWNER), Client::new(Mac([2; 6]), 7));
        assert!(server.answer(&client.message().unwrap()).is_none());
        server.admit(Mac([2; 6]), by_eapol);
        for _ in 0..2 {
            let (reply, taken) = server.answer(&client.message().unwrap()).unwrap();
            assert!(
                Packet::decode(&reply)
                    .unwrap()
                    .options
                    .iter()
                    .all(|option| ![3, 6].contains(&option.code()))
            );
            if let Some(Progress::Leased(lease)) = client.receive(&in_packet(&reply)) {
                assert_eq!(taken, Some(lease.own));
                return (lease, server, client);
            }
        }
        panic!("there was no lease");
    }

    #[test]
    fn only_the_admitted_client_gets_a_lease_and_can_renew_it() {
        let (lease, server, client) = lease(None);
        assert_eq!((lease.own, lease.server), (host(OWNER, 100), OWNER));
        assert_eq!(server.answer(&client.message().unwrap()).unwrap().1, Some(lease.own));
    }

    #[test]
    fn an_address_given_in_eapol_is_given_again() {
        assert_eq!(lease(Some(host(OWNER, 10))).0.own, host(OWNER, 10));
    }

    #[test]
    fn damaged_messages_cause_no_panic_and_no_other_address() {
        let (mut random, (lease, server, _)) = (fastrand::Rng::with_seed(1), lease(None));
        for _ in 0..20_000 {
            let mut client = Client::new(Mac([2; 6]), 7);
            let request = client.message().unwrap();
            let [request, reply] =
                [request.clone(), in_packet(&server.answer(&request).unwrap().0)].map(
                    |mut bytes| {
                        (0..3).for_each(|_| {
                            *random.choice(&mut bytes[230..]).unwrap() = random.u8(..)
                        });
                        bytes[..random.usize(230..=bytes.len())].to_vec()
                    },
                );
            client.receive(&reply);
            assert!(
                server
                    .answer(&request)
                    .and_then(|answer| answer.1)
                    .is_none_or(|taken| taken == lease.own)
            );
        }
    }
}
