//! A group, from its forming to its removal, in either role.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use wfd_looper::{Context, Handles, Owned};
use wfd_protocol::rtsp::DEFAULT_PORT;
use wfd_protocol::session::Peer;
use wfd_protocol::{Failure, FailureKind, Step};

use super::addressing::{Addressed, Addressing, Joined, Part};
use super::controller::Controller;
use super::interfaces;
use super::network_manager::Activation;
use super::replies::{Mac, Notice};
use crate::{Event, State};

/// Time for NetworkManager to try, and fail, to remove a group that has started.
const SHIELD_TAIL: Duration = Duration::from_secs(5);
const SHARING: &str = "NetworkManager owns the group, and shares this machine's connection with the peer; \
                       the set-up-direct command avoids that";
const WRONG_PIN: u32 = 18;

pub(super) struct Group {
    pub interface: String,
    addressing: Owned<Addressing>,
}

fn removal(interface: &str) -> String {
    format!("P2P_GROUP_REMOVE {interface}")
}

impl Controller {
    /// Ends the group, or only the peer's part in it if it is permanent.
    pub(super) fn leave_group(&mut self) {
        if self.manager.as_mut().is_some_and(|manager| manager.deactivate()) {
            return;
        }
        if let (true, Some(group), Ok(supplicant)) =
            (self.options.keeps_group, &self.group, self.supplicant())
        {
            let _ = supplicant.ask_on(&group.interface, "WPS_CANCEL");
            return self.attempt.iter().for_each(|attempt| {
                supplicant.tell(&format!("P2P_REMOVE_CLIENT {}", attempt.device.address))
            });
        }
        self.tell("P2P_CANCEL");
        if let (Some(group), Some((supplicant, journal))) = (self.group.take(), &mut self.wpa) {
            supplicant.tell(&removal(&group.interface));
            journal.forget(&removal(&group.interface));
        }
        self.shield = None;
        // What the daemon has said of this group, or of the cancelled attempt, is of no use now.
        while self.supplicant().is_ok_and(|supplicant| supplicant.next_notice().is_some()) {}
    }

    fn group_started(&mut self, notice: &Notice, ctx: &Context<Self>) -> Result<(), Failure> {
        let (interface, is_owner) = (notice.word(1).to_owned(), notice.word(2) == "GO");
        let Some((supplicant, journal)) = &mut self.wpa else { return Ok(()) };
        // Power saving holds packets back for up to a beacon's interval.
        let _ = supplicant.ask_on(&interface, "P2P_SET ps 0");
        if self.manager.is_some() {
            return Ok(());
        }
        journal.note(removal(&interface))?;
        // Storing a group has also written our settings to the daemon's file.
        if notice.has("[PERSISTENT]")
            && supplicant.ask("GET update_config")?.as_deref() == Some("1")
        {
            journal.note_for_last("SAVE_CONFIG");
        }
        self.shield.iter_mut().for_each(|(_, until)| *until = Some(ctx.now() + SHIELD_TAIL));
        let part = if is_owner {
            Part::Owner(self.subnet)
        } else {
            Part::Client(notice.field("ip_addr").zip(notice.field("go_ip_addr")))
        };
        let (name, notify) = (interface.clone(), ctx.address().recipient());
        let addressing =
            ctx.spawn("Addressing", move |ctx| Addressing::new(name, part, notify, ctx));
        self.progress(format!(
            "in a group on {interface}, as its {}",
            if is_owner { "owner" } else { "client" }
        ));
        self.group = Some(Group { interface, addressing });
        self.attempt
            .iter_mut()
            .filter(|_| !is_owner)
            .for_each(|attempt| attempt.step = Step::Addressing);
        Ok(())
    }

    fn client_joined(&mut self, notice: &Notice, now: Instant) -> Result<(), Failure> {
        let (Some(address), Ok(interface_address)) = (notice.peer(), notice.word(1).parse::<Mac>())
        else {
            return Ok(());
        };
        // A client that has kept the key of a permanent group comes without pairing.
        let comes_unasked = self.options.keeps_group && self.take_on(address, now)?;
        let is_peer = |attempt: &&mut super::controller::Attempt| {
            comes_unasked
                || attempt.device.address == address
                || notice.field::<Mac>("p2p_dev_addr").is_none() && !self.options.keeps_group
        };
        match (self.attempt.as_mut().filter(is_peer), &self.group) {
            (Some(attempt), Some(group)) if attempt.deadline.is_some() => {
                attempt.step = Step::Addressing;
                group.addressing.tell(Joined(interface_address, notice.field("ip_addr")));
            }
            (None, Some(_)) => self.tell(&format!("P2P_REMOVE_CLIENT iface={interface_address}")),
            _ => {}
        }
        Ok(())
    }

    fn negotiation_failed(&mut self, status: Option<i32>, now: Instant) -> Result<(), Failure> {
        let (what, remedy) = match status {
            Some(11) => {
                ("refused the connection", "accept it there; it may be busy, or want its PIN")
            }
            Some(10) => ("wants another way of pairing", "if it shows a PIN, give that with --pin"),
            Some(9) => ("insists on owning the group, as this end does", "lower --intent"),
            Some(7) => (
                "has no channel in common with this radio",
                "move this machine's Wi-Fi to the other band, or disconnect it",
            ),
            _ => return self.retry(self.silence(), now),
        };
        self.end(Some(self.failure(FailureKind::Refused, what, remedy)), now)
    }

    fn lost(&self) -> Failure {
        self.failure(
            FailureKind::Disconnected,
            "has left the Wi-Fi Direct group",
            "check that it is switched on and in range",
        )
    }

    pub(super) fn follow_group(
        &mut self,
        notice: &Notice,
        ctx: &Context<Self>,
    ) -> Result<(), Failure> {
        let (now, is_pairing) = (ctx.now(), self.state == State::Connecting);
        let is_ours = self.group.as_ref().is_some_and(|group| group.interface == notice.word(1));
        let is_peer = self
            .attempt
            .as_ref()
            .is_some_and(|attempt| notice.peer() == Some(attempt.device.address));
        match notice.name() {
            "P2P-GROUP-STARTED"
                if self.group.is_none() && (is_pairing || self.options.keeps_group) =>
            {
                self.group_started(notice, ctx)
            }
            _ if self.manager.is_some() => Ok(()),
            "P2P-GO-NEG-SUCCESS" if is_pairing => {
                self.progress(format!(
                    "agreed on a group at {} MHz",
                    notice.field("freq").unwrap_or(0)
                ));
                Ok(())
            }
            "P2P-GO-NEG-FAILURE" if is_pairing => {
                self.negotiation_failed(notice.field("status"), now)
            }
            "WPS-FAIL" if is_pairing && notice.field("config_error") == Some(WRONG_PIN) => self
                .end(
                    Some(self.failure(
                        FailureKind::NotAdmitted,
                        "was tried with a wrong PIN",
                        "read the PIN again: it changes after each try",
                    )),
                    now,
                ),
            "WPS-OVERLAP-DETECTED" if is_pairing => self.retry(
                self.failure(
                    FailureKind::Refused,
                    "is not the only device that is pairing",
                    "wait two minutes, or use a PIN",
                ),
                now,
            ),
            "P2P-GROUP-FORMATION-FAILURE" if is_pairing => self.retry(self.silence(), now),
            "AP-STA-CONNECTED" => self.client_joined(notice, now),
            "AP-STA-DISCONNECTED" if is_peer && self.state == State::Connected => {
                self.end(Some(self.lost()), now)
            }
            "P2P-GROUP-REMOVED" if is_ours => {
                self.group = None;
                self.wpa
                    .iter_mut()
                    .for_each(|(_, journal)| journal.forget(&removal(notice.word(1))));
                self.retry(self.lost(), now)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn follow_manager(&mut self, now: Instant) -> Result<(), Failure> {
        let Some(manager) = &self.manager else { return Ok(()) };
        match (manager.activation(), self.state) {
            (None, State::Scanning) if !self.options.is_sink => {
                let devices = manager.devices();
                let gone: Vec<Mac> = self
                    .seen
                    .keys()
                    .copied()
                    .filter(|seen| devices.iter().all(|device| device.address != *seen))
                    .collect();
                gone.into_iter().for_each(|address| self.see(address, None));
                devices.iter().for_each(|device| self.see(device.address, device.sighting()));
                Ok(())
            }
            (Some(Activation::Up { interface, own, server }), State::Connecting) => {
                let step = self
                    .attempt
                    .as_mut()
                    .map(|attempt| std::mem::replace(&mut attempt.step, Step::Addressing));
                if server.is_none() && step == Some(Step::Pairing) {
                    self.progress(SHARING);
                }
                server
                    .or_else(|| interfaces::find_neighbour(&interface, own))
                    .map_or(Ok(()), |peer| self.link_up(peer))
            }
            (Some(Activation::Gone), State::Connecting) => self.retry(self.silence(), now),
            (Some(Activation::Gone), _) => self.end(Some(self.lost()), now),
            _ => Ok(()),
        }
    }

    fn link_up(&mut self, address: Ipv4Addr) -> Result<(), Failure> {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.deadline.is_some())
        else {
            return Ok(());
        };
        (attempt.deadline, attempt.step) = (None, Step::Streaming);
        // A source's element may have come only with its association.
        let fresh = self
            .wpa
            .as_ref()
            .and_then(|(supplicant, _)| supplicant.device(attempt.device.address).element);
        let port =
            fresh.or(attempt.device.element).map_or(DEFAULT_PORT, |element| element.rtsp_port);
        let mut peer = Peer::new((address, port).into());
        peer.name = Some(attempt.device.name.clone());
        self.enter(State::Connected);
        self.notify.tell(Event::Up { peer, local: None });
        self.stop_looking();
        self.advertise()
    }
}

impl Handles<Addressed> for Controller {
    fn handle(&mut self, Addressed(peer): Addressed, ctx: &mut Context<Self>) {
        let outcome = match peer {
            _ if self.group.is_none() => Ok(()),
            Ok(address) => self.link_up(address),
            Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                let remedy = "own the group at this end, with --intent 15";
                self.end(Some(self.failure(FailureKind::BadInput, error, remedy)), ctx.now())
            }
            Err(error) => {
                let remedy = "start this as root with --user, and stop any DHCP server that has taken every interface";
                Err(Failure::new(
                    FailureKind::Device,
                    Step::Addressing,
                    format!("cannot set up the group's addresses: {error}"),
                    remedy,
                ))
            }
        };
        self.carry_on(outcome, ctx);
    }
}
