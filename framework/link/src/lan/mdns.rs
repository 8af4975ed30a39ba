//! Announcing and browsing `_display._tcp`.

use std::net::{SocketAddr, SocketAddrV6};
use std::time::Duration;

use mdns_sd::{ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent, ServiceInfo};
use uuid::Uuid;
use wfd_looper::Recipient;
use wfd_protocol::discovery::mice;
use wfd_protocol::text::{printable, truncated};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::{LinkKind, Options, Sighting};

/// The longest label in DNS.
const MAX_NAME: usize = 63;
/// Ours. Other devices leave it out and ignore it.
const BUSY: &str = "busy";

/// The same for this name on this machine every time, without giving the machine's id away.
fn container_id(options: &Options) -> Uuid {
    let machine = ["/etc/machine-id", "/proc/sys/kernel/hostname"]
        .map(|path| std::fs::read_to_string(path).unwrap_or_default());
    let machine = machine.iter().find(|id| !id.trim().is_empty()).map_or("", |id| id.trim());
    Uuid::new_v5(
        &Uuid::NAMESPACE_OID,
        format!("wfd-sink/{machine}/{}", options.name(MAX_NAME)).as_bytes(),
    )
}

/// Not the machine's own name, which Avahi would then have to give up.
pub(crate) fn host_name(options: &Options) -> String {
    format!("wfd-{:08x}", container_id(options).as_fields().0)
}

/// A service's full name, and what it is now.
pub(super) struct Browsed(pub String, pub Option<Sighting>);

pub(super) struct Mdns {
    daemon: ServiceDaemon,
    announced: Option<String>,
}

fn unusable(error: impl std::fmt::Display) -> Failure {
    Failure::new(
        FailureKind::Network,
        Step::Discovery,
        format!("mDNS does not work: {error}"),
        "cast to the display's address instead",
    )
}

fn sighting(service: &ResolvedService) -> Option<Sighting> {
    let with_port = |address: &ScopedIp| match address {
        ScopedIp::V6(address) if address.addr().is_unicast_link_local() => {
            SocketAddrV6::new(*address.addr(), service.get_port(), 0, address.scope_id().index)
                .into()
        }
        address => SocketAddr::new(address.to_ip_addr(), service.get_port()),
    };
    let addresses = service.get_addresses().iter().map(with_port);
    let address =
        addresses.min_by_key(|address| (address.ip().is_loopback(), *address))?.to_string();
    let id = service
        .get_property_val_str("container_id")
        .map(|id| id.trim_matches(['{', '}']).to_ascii_lowercase());
    Some(Sighting {
        name: printable(&mdns_sd::instance_name_unescaped(service.get_fullname())),
        link: LinkKind::Lan,
        id: printable(truncated(id.as_deref().unwrap_or(service.get_hostname()), 128)),
        address,
        available: service.get_property(BUSY).is_none(),
    })
}

impl Mdns {
    pub fn start() -> Result<Self, Failure> {
        Ok(Self { daemon: ServiceDaemon::new().map_err(unusable)?, announced: None })
    }

    pub fn announce(&mut self, options: &Options, is_available: bool) -> Result<(), Failure> {
        let id = format!("{:X}", container_id(options).braced());
        let properties = [("container_id", &*id), (BUSY, "1")];
        let (host, properties) =
            (host_name(options) + ".local.", &properties[..if is_available { 1 } else { 2 }]);
        let service = ServiceInfo::new(
            mice::SERVICE,
            &options.name(MAX_NAME),
            &host,
            "",
            mice::PORT,
            properties,
        );
        let mut service = service.map_err(unusable)?.enable_addr_auto();
        // An update is not probed (RFC 6762, 8.4): it would conflict with our own old record.
        service.set_requires_probe(self.announced.is_none());
        self.announced = Some(service.get_fullname().to_owned());
        self.daemon.register(service).map_err(unusable)
    }

    /// Reports services until this is dropped.
    pub fn browse(&self, to: Recipient<Browsed>) -> Result<(), Failure> {
        let events = self.daemon.browse(mice::SERVICE).map_err(unusable)?;
        let relay = move || {
            for event in events.iter() {
                match event {
                    ServiceEvent::ServiceResolved(service) => {
                        to.tell(Browsed(service.get_fullname().to_owned(), sighting(&service)))
                    }
                    ServiceEvent::ServiceRemoved(_, name) => to.tell(Browsed(name, None)),
                    _ => {}
                }
            }
        };
        std::thread::Builder::new()
            .name("wfd-browse".into())
            .spawn(relay)
            .map(drop)
            .map_err(unusable)
    }
}

impl Drop for Mdns {
    fn drop(&mut self) {
        // The goodbye takes the sink out of other machines' lists at once.
        if let Some(Ok(done)) = self.announced.as_ref().map(|name| self.daemon.unregister(name)) {
            let _ = done.recv_timeout(Duration::from_secs(1));
        }
        let _ = self.daemon.shutdown();
    }
}
