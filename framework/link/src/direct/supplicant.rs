//! wpa_supplicant's control interface.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::time::Duration;

use wfd_protocol::{Failure, FailureKind, Step};

use super::replies::{self, Device, Mac, Notice};

const PATIENCE: Duration = Duration::from_secs(10);

pub(super) fn connect(path: &Path) -> io::Result<UnixDatagram> {
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!(
        "wfd-{:016x}",
        fastrand::u64(..)
    ))?)?;
    socket.connect(path)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok(socket)
}

fn receive(socket: &UnixDatagram) -> io::Result<String> {
    let mut buffer = [0; 8192];
    loop {
        match socket.recv(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            length => {
                return Ok(String::from_utf8_lossy(&buffer[..length?])
                    .trim_end_matches('\n')
                    .to_owned());
            }
        }
    }
}

fn exchange(socket: &UnixDatagram, command: &str) -> io::Result<String> {
    socket.send(command.as_bytes())?;
    receive(socket)
}

pub(super) fn unreachable(path: &Path, error: io::Error) -> Failure {
    let remedy = match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "join the group that owns it (netdev on Debian), or start this as root with --user"
        }
        _ => "start wpa_supplicant with a control interface, or name its directory with --wpa-ctrl",
    };
    Failure::new(
        FailureKind::Device,
        Step::Start,
        format!("cannot talk to wpa_supplicant at {}: {error}", path.display()),
        remedy,
    )
}

/// One radio's P2P device. Its calls block, briefly, which the link's own thread can afford.
pub(super) struct Supplicant {
    directory: PathBuf,
    pub station: String,
    device: String,
    events: UnixDatagram,
}

impl Supplicant {
    pub fn open(directory: &Path, station: &str) -> Result<Self, Failure> {
        let device =
            Some(format!("p2p-dev-{station}")).filter(|device| directory.join(device).exists());
        let device = device.unwrap_or_else(|| station.to_owned());
        let path = directory.join(&device);
        let attach = |events: UnixDatagram| {
            exchange(&events, "ATTACH").and_then(|_| events.set_nonblocking(true)).map(|()| events)
        };
        let events = connect(&path).and_then(attach).map_err(|error| unreachable(&path, error))?;
        Ok(Self { directory: directory.to_owned(), station: station.to_owned(), device, events })
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }

    pub fn next_notice(&self) -> Option<Notice> {
        receive(&self.events).ok().map(|text| Notice::parse(&text))
    }

    /// The reply, or `None` for a refusal. A new socket each time keeps a late reply from being
    /// taken for the next.
    pub fn ask_on(&self, interface: &str, command: &str) -> Result<Option<String>, Failure> {
        let path = self.directory.join(interface);
        let reply = connect(&path)
            .and_then(|socket| exchange(&socket, command))
            .map_err(|error| unreachable(&path, error))?;
        let is_refused = reply.starts_with("FAIL") || reply.starts_with("UNKNOWN COMMAND");
        // Only the verb, since the rest may hold a PIN.
        tracing::debug!(
            "{interface}: {}: {}",
            command.split(' ').next().unwrap_or_default(),
            if is_refused { "refused" } else { "done" }
        );
        Ok((!is_refused).then_some(reply))
    }

    pub fn ask(&self, command: &str) -> Result<Option<String>, Failure> {
        // A P2P device of its own accepts vendor elements, but only the station's go on the air.
        let is_for_station = command.starts_with("VENDOR_ELEM_");
        self.ask_on(if is_for_station { &self.station } else { &self.device }, command)
    }

    /// For a command whose failure leaves nothing to be done.
    pub fn tell(&self, command: &str) {
        let _ = self.ask(command);
    }

    pub fn demand(&self, command: &str, step: Step) -> Result<String, Failure> {
        self.ask(command)?.ok_or_else(|| {
            let cause = format!("wpa_supplicant refused {}", command.split(' ').next().unwrap_or_default());
            Failure::new(FailureKind::Device, step, cause, "check that Wi-Fi is on and that no other program uses Wi-Fi Direct; its log has more")
        })
    }

    pub fn device(&self, address: Mac) -> Device {
        let reply = self.ask(&format!("P2P_PEER {address}")).ok().flatten();
        reply.map_or(Device::unknown(address), |reply| Device::parse(address, &reply))
    }

    /// The frequency of the station's connection, if it has one.
    pub fn station_frequency(&self) -> Option<u32> {
        let status = self.ask_on(&self.station, "STATUS").ok()??;
        replies::line(&status, "freq")?
            .parse()
            .ok()
            .filter(|_| replies::line(&status, "wpa_state") == Some("COMPLETED"))
    }

    /// The device type cannot be asked for, so it is looked up in the daemon's configuration file.
    pub fn configured_device_type(&self) -> Option<String> {
        std::fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
            let line = std::fs::read_to_string(process.path().join("cmdline")).ok()?;
            let line = line.replace("\0-c\0", "\0-c").replace("\0-i\0", "\0-i");
            let value = |flag| line.split('\0').find_map(|argument| argument.strip_prefix(flag));
            let is_ours = line.split('\0').next()?.ends_with("wpa_supplicant")
                && value("-i")? == self.station;
            let configuration = std::fs::read_to_string(value("-c").filter(|_| is_ours)?).ok()?;
            replies::line(&configuration, "device_type").map(|value| value.trim().to_owned())
        })
    }
}
