//! NetworkManager's Wi-Fi Direct, which needs no privilege. It can only negotiate a new group by
//! push button, and it sets the addresses itself.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use wfd_protocol::discovery::Element;
use wfd_protocol::text::printable;
use wfd_protocol::{Failure, FailureKind, Step};
use zbus::{ObjectPath, OwnedObjectPath, OwnedVariant, Variant};

use super::replies::{Device, Mac};

const NAME: &str = "org.freedesktop.NetworkManager";
const ROOT: &str = "/org/freedesktop/NetworkManager";
const WIFI_P2P: u32 = 30;
const UNAVAILABLE: u32 = 20;

type Dictionary<'a> = HashMap<&'a str, Variant<'a>>;

pub(super) struct Bus(zbus::Connection);

impl Bus {
    pub fn connect() -> Option<Self> {
        let builder = zbus::connection::Builder::system().method_timeout(Duration::from_secs(20));
        zbus::block_on(builder.build()).ok().map(Self)
    }

    pub fn reload(&self) {
        let bus = "org.freedesktop.DBus";
        let _ = zbus::block_on(self.0.call_method(
            Some(bus),
            "/org/freedesktop/DBus",
            Some(bus),
            "ReloadConfig",
            &(),
        ));
    }

    fn call(
        &self,
        path: &str,
        interface: &str,
        method: &str,
        body: &(impl serde::Serialize + zbus::DynamicType),
    ) -> zbus::Result<zbus::Message> {
        zbus::block_on(self.0.call_method(Some(NAME), path, Some(interface), method, body))
    }

    /// A property of one of NetworkManager's interfaces, named by what follows its own name.
    fn get<T: TryFrom<OwnedVariant>>(
        &self,
        path: &str,
        interface: &str,
        property: &str,
    ) -> Option<T> {
        let reply = self.call(
            path,
            "org.freedesktop.DBus.Properties",
            "Get",
            &(format!("{NAME}{interface}"), property),
        );
        reply.ok()?.body().deserialize::<OwnedVariant>().ok()?.try_into().ok()
    }
}

/// How an activation stands.
pub(super) enum Activation {
    Forming,
    Up { interface: String, own: Ipv4Addr, server: Option<Ipv4Addr> },
    Gone,
}

/// One radio's P2P device.
pub(super) struct NetworkManager {
    bus: Bus,
    device: OwnedObjectPath,
    pub station: String,
    active: Option<OwnedObjectPath>,
}

fn refused(step: Step) -> impl FnOnce(zbus::Error) -> Failure {
    move |error| {
        let remedy = "check that Wi-Fi is on, and that this user may control networking (nmcli general permissions)";
        Failure::new(FailureKind::Device, step, format!("NetworkManager refused: {error}"), remedy)
    }
}

impl NetworkManager {
    /// The P2P device of the first radio that is `wanted`, if NetworkManager runs and has one.
    pub fn find(wanted: impl Fn(&str) -> bool) -> Option<Self> {
        let bus = Bus::connect()?;
        let devices: Vec<OwnedObjectPath> = bus.get(ROOT, "", "Devices")?;
        let (device, station) = devices.into_iter().find_map(|device| {
            bus.get(&device, ".Device", "DeviceType").filter(|kind: &u32| *kind == WIFI_P2P)?;
            let station = bus
                .get::<String>(&device, ".Device", "Interface")?
                .strip_prefix("p2p-dev-")?
                .to_owned();
            wanted(&station).then_some((device, station))
        })?;
        Some(Self { bus, device, station, active: None })
    }

    pub fn is_ready(&self) -> bool {
        self.bus.get(&self.device, ".Device", "State").is_some_and(|state: u32| state > UNAVAILABLE)
    }

    /// Looks for 30 s, so that a search ends by itself after a crash.
    pub fn start_find(&self) -> Result<(), Failure> {
        let found = self.bus.call(
            &self.device,
            &format!("{NAME}.Device.WifiP2P"),
            "StartFind",
            &(Dictionary::new(),),
        );
        found.map(drop).map_err(refused(Step::Discovery))
    }

    pub fn stop_find(&self) {
        let _ = self.bus.call(&self.device, &format!("{NAME}.Device.WifiP2P"), "StopFind", &());
    }

    pub fn devices(&self) -> Vec<Device> {
        let peers: Vec<OwnedObjectPath> =
            self.bus.get(&self.device, ".Device.WifiP2P", "Peers").unwrap_or_default();
        let read = |peer: OwnedObjectPath| {
            let mut device = Device::unknown(
                self.bus.get::<String>(&peer, ".WifiP2PPeer", "HwAddress")?.parse().ok()?,
            );
            device.element =
                Element::parse(&self.bus.get::<Vec<u8>>(&peer, ".WifiP2PPeer", "WfdIEs")?);
            let name = self
                .bus
                .get::<String>(&peer, ".WifiP2PPeer", "Name")
                .filter(|name| !name.trim().is_empty());
            device.name = name.map_or(device.name, |name| printable(&name));
            Some(device)
        };
        peers.into_iter().filter_map(read).collect()
    }

    /// Starts a connection that is never saved, and that ends when this process does.
    pub fn activate(&mut self, peer: Mac, element: Element) -> Result<(), Failure> {
        let ipv4 = [
            ("method", "auto".into()),
            ("never-default", true.into()),
            ("ignore-auto-dns", true.into()),
            ("ignore-auto-routes", true.into()),
        ];
        let settings = HashMap::from([
            (
                "connection",
                Dictionary::from([
                    ("type", "wifi-p2p".into()),
                    ("id", "Wi-Fi Display".into()),
                    ("autoconnect", false.into()),
                ]),
            ),
            (
                "wifi-p2p",
                Dictionary::from([
                    ("peer", peer.to_string().into()),
                    ("wfd-ies", element.encode().into()),
                ]),
            ),
            ("ipv4", Dictionary::from(ipv4)),
            ("ipv6", Dictionary::from([("method", "ignore".into())])),
        ]);
        let options = Dictionary::from([
            ("persist", "volatile".into()),
            ("bind-activation", "dbus-client".into()),
        ]);
        let arguments =
            (settings, &self.device, ObjectPath::from_static_str_unchecked("/"), options);
        let reply = self.bus.call(ROOT, NAME, "AddAndActivateConnection2", &arguments);
        let paths = reply.and_then(|reply| {
            reply
                .body()
                .deserialize::<(OwnedObjectPath, OwnedObjectPath, HashMap<String, OwnedVariant>)>()
        });
        self.active = Some(paths.map_err(refused(Step::Pairing))?.1);
        Ok(())
    }

    /// `None` if nothing has been activated.
    pub fn activation(&self) -> Option<Activation> {
        let active = self.active.as_ref()?;
        Some(match self.bus.get::<u32>(active, ".Connection.Active", "State") {
            Some(0 | 1) => Activation::Forming,
            Some(2) => self.addresses(active).unwrap_or(Activation::Forming),
            _ => Activation::Gone,
        })
    }

    fn addresses(&self, active: &str) -> Option<Activation> {
        let part = |name| self.bus.get::<OwnedObjectPath>(active, ".Connection.Active", name);
        let address = |mut entries: HashMap<String, OwnedVariant>, key| {
            String::try_from(entries.remove(key)?).ok()?.parse().ok()
        };
        let own: Vec<_> = self.bus.get(&part("Ip4Config")?, ".IP4Config", "AddressData")?;
        let lease = self.bus.get(&part("Dhcp4Config")?, ".DHCP4Config", "Options");
        Some(Activation::Up {
            interface: self.bus.get(&self.device, ".Device", "IpInterface")?,
            own: address(own.into_iter().next()?, "address")?,
            server: lease.and_then(|options| address(options, "dhcp_server_identifier")),
        })
    }

    /// Returns whether there was anything to end.
    pub fn deactivate(&mut self) -> bool {
        let Some(active) = self.active.take() else { return false };
        let _ = self.bus.call(ROOT, NAME, "DeactivateConnection", &(&active,));
        // It clears the information element as it finishes, which must not undo what we set next.
        for _ in 0..100 {
            if self
                .bus
                .get(&active, ".Connection.Active", "State")
                .is_none_or(|state: u32| state == 4)
            {
                break;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        true
    }
}
