//! A group's network interface: its address, and its neighbours.

use std::io::{self, Read};
use std::net::{Ipv4Addr, UdpSocket};

use nix::ifaddrs::getifaddrs;
use nix::libc;
use socket2::{Domain, Protocol, Socket, Type};

use super::replies::Mac;

fn own_addresses() -> impl Iterator<Item = (String, Ipv4Addr, Ipv4Addr)> {
    getifaddrs().into_iter().flatten().filter_map(|entry| {
        Some((
            entry.interface_name,
            entry.address?.as_sockaddr_in()?.ip(),
            entry.netmask?.as_sockaddr_in()?.ip(),
        ))
    })
}

/// The owner's address in a /24 that this machine is not on yet, from the usual one up.
pub(super) fn free_subnet() -> Ipv4Addr {
    let taken: Vec<_> = own_addresses().collect();
    let usual = (49..=254).map(|third| Ipv4Addr::new(192, 168, third, 1));
    let mut candidates = usual.chain([Ipv4Addr::new(172, 31, 49, 1)]);
    let is_free = |owner: &Ipv4Addr| {
        taken
            .iter()
            .map(|(_, address, mask)| (address, mask & Ipv4Addr::new(255, 255, 255, 0)))
            .all(|(address, mask)| address & mask != owner & mask)
    };
    candidates.find(is_free).unwrap_or(Ipv4Addr::new(10, 249, 49, 1))
}

/// Whether a group's owner may have an address routed to it, or give it to this end. One on the
/// internet, a router's, a name server's or our own would divert other traffic.
pub(super) fn may_be_claimed(address: Ipv4Addr) -> bool {
    let files =
        ["/proc/thread-self/net/route", "/etc/resolv.conf", "/run/systemd/resolve/resolv.conf"];
    let spellings = [address.to_string(), format!("{:08X}", u32::from_ne_bytes(address.octets()))];
    let mut lines = files
        .into_iter()
        .filter_map(|file| std::fs::read_to_string(file).ok())
        .flat_map(|text| text.lines().map(str::to_owned).collect::<Vec<_>>());
    let is_named = |line: String| {
        !line.starts_with("p2p-")
            && line.split_whitespace().any(|word| spellings.iter().any(|own| own == word))
    };
    (address.is_private() || address.is_link_local())
        && !lines.any(is_named)
        && own_addresses().all(|(name, own, _)| own != address || name.starts_with("p2p-"))
}

/// The address on the local network, if there is exactly one that it could be.
pub(super) fn only_lan_address() -> Option<Ipv4Addr> {
    let mut addresses = own_addresses()
        .filter(|(name, address, _)| !address.is_loopback() && !name.starts_with("p2p-"));
    addresses.next().filter(|_| addresses.next().is_none()).map(|(_, address, _)| address)
}

/// An address on an interface, until this is dropped. It brings a route to `reach` and no other.
pub(super) struct Assignment {
    index: u32,
    own: Ipv4Addr,
    reach: (Ipv4Addr, u8),
}

impl Assignment {
    pub fn add(interface: &str, own: Ipv4Addr, reach: (Ipv4Addr, u8)) -> io::Result<Self> {
        let assignment = Self { index: nix::net::if_::if_nametoindex(interface)?, own, reach };
        assignment.request(libc::RTM_NEWADDR, libc::NLM_F_CREATE | libc::NLM_F_REPLACE)?;
        Ok(assignment)
    }

    /// One message of rtnetlink(7).
    fn request(&self, kind: u16, flags: i32) -> io::Result<()> {
        let attribute = |kind: u16, address: Ipv4Addr| {
            [&8_u16.to_ne_bytes()[..], &kind.to_ne_bytes(), &address.octets()].concat()
        };
        let message = [
            &40_u32.to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &((libc::NLM_F_REQUEST | libc::NLM_F_ACK | flags) as u16).to_ne_bytes(),
            &[0; 8],
            &[libc::AF_INET as u8, self.reach.1, 0, 0],
            &self.index.to_ne_bytes(),
            &attribute(libc::IFA_LOCAL, self.own),
            &attribute(libc::IFA_ADDRESS, self.reach.0),
        ];
        let mut socket =
            Socket::new(libc::AF_NETLINK.into(), Type::RAW, Some(libc::NETLINK_ROUTE.into()))?;
        socket.send(&message.concat())?;
        let mut answer = [0; 20];
        socket.read_exact(&mut answer)?;
        match i32::from_ne_bytes([answer[16], answer[17], answer[18], answer[19]]) {
            0 => Ok(()),
            error => Err(io::Error::from_raw_os_error(-error)),
        }
    }
}

impl Drop for Assignment {
    fn drop(&mut self) {
        // It fails if the interface has gone, which took the address with it.
        let _ = self.request(libc::RTM_DELADDR, 0);
    }
}

/// A UDP socket that sees one interface only, and can broadcast on it.
pub(super) fn udp_socket(interface: &str, port: u16) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    socket.set_broadcast(true)?;
    socket.bind_device(Some(interface.as_bytes()))?;
    socket.bind(&std::net::SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)).into())?;
    Ok(socket.into())
}

/// A socket for the IPv4 packets of an interface that has no address yet, which the kernel's
/// reverse-path filter would keep from a UDP socket. Returns the interface's hardware address too.
pub(super) fn packet_socket(interface: &str) -> io::Result<(Socket, Mac)> {
    let mut entries = getifaddrs()?.filter(|entry| entry.interface_name == interface);
    let link = entries
        .find_map(|entry| entry.address?.as_link_addr().copied())
        .ok_or(io::ErrorKind::NotFound)?;
    let ipv4 = Protocol::from(i32::from((libc::ETH_P_IP as u16).to_be()));
    let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), Some(ipv4))?;
    nix::sys::socket::bind(std::os::fd::AsRawFd::as_raw_fd(&socket), &link)?;
    Ok((socket, Mac(link.addr().unwrap_or_default())))
}

/// The other member of a group whose addresses someone else hands out. Each call that finds none
/// sends an empty datagram to every address of the group's /24, so that ARP knows next time.
pub(super) fn find_neighbour(interface: &str, own: Ipv4Addr) -> Option<Ipv4Addr> {
    const DISCARD: u16 = 9;
    let table = std::fs::read_to_string("/proc/thread-self/net/arp").unwrap_or_default();
    let known =
        table.lines().find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [address, _, "0x2", _, _, device] if device == interface => address.parse().ok(),
            _ => None,
        });
    let [a, b, c, _] = own.octets();
    // A socket for each few, since what waits for an answer counts against its buffer.
    for first in (1..255).step_by(64).filter(|_| known.is_none()) {
        let socket = udp_socket(interface, 0).ok()?;
        (first..=u8::saturating_add(first, 63).min(254))
            .for_each(|d| drop(socket.send_to(&[], (Ipv4Addr::new(a, b, c, d), DISCARD))));
    }
    known
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_cannot_claim_an_address_on_the_internet_or_of_this_machine() {
        let own = own_addresses().map(|(_, address, _)| address);
        assert!(!own.chain([Ipv4Addr::new(198, 51, 100, 1)]).any(may_be_claimed));
        assert!(may_be_claimed(free_subnet()));
    }
}
