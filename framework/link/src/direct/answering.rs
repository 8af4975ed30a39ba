//! A sink: waiting to be found, and answering a source.

use std::time::Instant;

use wfd_protocol::discovery::mice;
use wfd_protocol::{Failure, FailureKind, Step};

use super::controller::{Controller, PIN_LIMIT};
use super::interfaces;
use super::radio::needs_set_up;
use super::replies::{Mac, Method, Notice, to_hex};
use crate::{Event, State};

impl Controller {
    pub(super) fn configure_sink(&mut self) -> Result<(), Failure> {
        for (name, value) in
            [("manufacturer", "wfd-rs"), ("model_name", "wfd-sink"), ("model_number", "1")]
        {
            self.set(name, value, "")?;
        }
        let Some((supplicant, journal)) = &mut self.wpa else { return Ok(()) };
        journal.note("P2P_EXT_LISTEN".into())?;
        let element = to_hex(&mice::wsc_element(
            &crate::lan::host_name(&self.options),
            interfaces::only_lan_address().map(Into::into),
        ));
        // A probe response while listening, and a group owner's probe response and beacon.
        for frame in (1..=3).filter(|_| self.options.announces_lan) {
            journal.note(format!("VENDOR_ELEM_REMOVE {frame} {element}"))?;
            supplicant.tell(&format!("VENDOR_ELEM_ADD {frame} {element}"));
        }
        Ok(())
    }

    /// A PIN serves one attempt, since a wrong guess gives half of it away.
    pub(super) fn renew_pin(&mut self) -> Result<(), Failure> {
        if self.options.uses_pin {
            let pin = self.supplicant()?.demand("WPS_PIN get", Step::Start)?.parse();
            self.own_pin = Some(pin.map_err(|why| Failure::internal(Step::Start, why))?);
        }
        self.notify.tell(Event::ShowPin(self.own_pin.clone()));
        Ok(())
    }

    pub(super) fn listen(&mut self) -> Result<(), Failure> {
        if std::mem::take(&mut self.has_rejected) {
            self.tell("P2P_FLUSH");
        }
        if self.options.keeps_group {
            return self.start_own_group();
        }
        let supplicant = self.supplicant()?;
        // Listening takes the radio off the station's channel, so beside one it is done in short
        // turns. While busy on the local network it is not done at all.
        let commands = match (self.is_wanted, supplicant.station_frequency()) {
            (false, _) => ["P2P_EXT_LISTEN", "P2P_STOP_FIND"],
            (true, Some(_)) => ["PING", "P2P_EXT_LISTEN 200 500"],
            (true, None) => ["P2P_EXT_LISTEN", "P2P_LISTEN 60"],
        };
        commands.into_iter().try_for_each(|command| supplicant.ask(command).map(drop))
    }

    fn start_own_group(&mut self) -> Result<(), Failure> {
        if self.group.is_some() {
            return Ok(());
        }
        self.raise_shield()?;
        let supplicant = self.supplicant()?;
        let frequency = supplicant.station_frequency().unwrap_or(5);
        if supplicant.ask(&format!("P2P_GROUP_ADD freq={frequency}"))?.is_none() {
            supplicant.demand("P2P_GROUP_ADD", Step::Start)?;
        }
        Ok(())
    }

    /// Begins an attempt with a source, unless this sink is taken.
    pub(super) fn take_on(&mut self, address: Mac, now: Instant) -> Result<bool, Failure> {
        match &self.attempt {
            Some(attempt) => {
                return Ok(attempt.device.address == address && self.state == State::Connecting);
            }
            None if !self.is_wanted => return Ok(false),
            None => {}
        }
        let device = self.supplicant()?.device(address);
        self.progress(format!("{:?} ({address}) is connecting by Wi-Fi Direct", device.name));
        self.begin(device, None, now);
        Ok(true)
    }

    fn stop_listening(&mut self) {
        self.attempt.iter_mut().for_each(|attempt| attempt.has_begun = true);
        self.tell("P2P_EXT_LISTEN");
    }

    /// Agrees to pair. `method` is how we take part: `pbc`, `display` or `keypad`.
    pub(super) fn accept(&mut self, method: &str, now: Instant) -> Result<(), Failure> {
        self.stop_listening();
        let element = self.element(true);
        if self.group.is_none() {
            self.raise_shield()?;
        }
        let Some(attempt) = &self.attempt else { return Ok(()) };
        let (address, pin) = (
            attempt.device.address,
            attempt.pin.as_ref().filter(|_| method != "pbc").map(ToString::to_string),
        );
        let reply = match (&mut self.manager, &self.group, pin) {
            (Some(manager), _, None) if manager.activation().is_some() => return Ok(()),
            (Some(manager), _, None) => {
                return manager
                    .activate(address, element)
                    .or_else(|failure| self.end(Some(failure), now));
            }
            (Some(_), ..) => return self.end(Some(needs_set_up("a PIN", Step::Pairing)), now),
            (None, Some(group), None) => self
                .supplicant()?
                .ask_on(&group.interface, &format!("WPS_PBC p2p_dev_addr={address}"))?,
            (None, Some(group), Some(pin)) => {
                self.supplicant()?.ask_on(&group.interface, &format!("WPS_PIN any {pin} 120"))?
            }
            (None, None, pin) => {
                let stored = if self.options.uses_pin { "" } else { " persistent" };
                let (pin, intent) =
                    (pin.map_or(String::new(), |pin| pin + " "), self.options.owner_intent());
                self.supplicant()?.ask(&format!(
                    "P2P_CONNECT {address} {pin}{method}{stored} go_intent={intent}"
                ))?
            }
        };
        match reply {
            Some(_) => Ok(()),
            None => self.end(
                Some(self.failure(
                    FailureKind::Network,
                    "cannot be answered by wpa_supplicant",
                    "try again from the source",
                )),
                now,
            ),
        }
    }

    /// A source asks to pair. `method` is what it does; `is_due` is false while it only announces that.
    fn consider(
        &mut self,
        address: Mac,
        method: Method,
        shown: Option<crate::Pin>,
        is_due: bool,
        now: Instant,
    ) -> Result<(), Failure> {
        let is_offered = match method {
            Method::Keypad => true,
            Method::PushButton => !self.options.uses_pin,
            Method::Display => self.options.has_keypad && !self.options.uses_pin,
        };
        // A source that only announces itself holds the sink for nobody, unless a PIN must be shown.
        let is_idle_talk = !is_due && (method == Method::PushButton || self.options.uses_pin);
        if is_idle_talk {
            return Ok(());
        }
        if !is_offered || !self.take_on(address, now)? {
            if self.attempt.as_ref().is_none_or(|attempt| attempt.device.address != address) {
                self.progress(format!(
                    "turned {address} away: {}",
                    if is_offered { "this sink is busy" } else { "it has to use the PIN" }
                ));
                if is_offered {
                    self.tell(&format!("P2P_REJECT {address}"));
                    self.has_rejected = true;
                }
            }
            return Ok(());
        }
        let Some(attempt) = &mut self.attempt else { return Ok(()) };
        match (method, attempt.pin.is_some()) {
            (Method::PushButton, _) => self.accept("pbc", now),
            (Method::Keypad, has_pin) => {
                if !has_pin {
                    (attempt.pin, attempt.deadline) =
                        (self.own_pin.clone().or(shown), Some(now + PIN_LIMIT));
                    self.notify.tell(Event::ShowPin(attempt.pin.clone()));
                }
                if is_due && attempt.pin.is_some() { self.accept("display", now) } else { Ok(()) }
            }
            (Method::Display, true) => self.accept("keypad", now),
            (Method::Display, false) => {
                if !std::mem::replace(&mut attempt.awaits_pin, true) {
                    attempt.deadline = Some(now + PIN_LIMIT);
                    self.notify.tell(Event::NeedsPin(attempt.device.name.clone()));
                }
                Ok(())
            }
        }
    }

    fn follow_invitation(
        &mut self,
        notice: &Notice,
        address: Mac,
        now: Instant,
    ) -> Result<(), Failure> {
        if self.manager.is_some() {
            self.progress(needs_set_up(&format!("the invitation of {address}"), Step::Pairing));
        } else if let Some(owner) = notice
            .field::<Mac>("go_dev_addr")
            .filter(|_| !self.options.uses_pin && self.group.is_none())
            && self.take_on(owner, now)?
        {
            self.raise_shield()?;
            self.stop_listening();
            self.tell(&format!("P2P_CONNECT {owner} pbc join"));
        }
        Ok(())
    }

    pub(super) fn follow_as_sink(&mut self, notice: &Notice, now: Instant) -> Result<(), Failure> {
        let Some(address) = notice.peer() else { return Ok(()) };
        // A source that joins our group has nothing to negotiate, so its first word is its request.
        let joins = self.options.keeps_group && self.group.is_some();
        match notice.name() {
            "P2P-PROV-DISC-PBC-REQ" => self.consider(address, Method::PushButton, None, joins, now),
            "P2P-PROV-DISC-SHOW-PIN" => {
                self.consider(address, Method::Keypad, notice.word(2).parse().ok(), joins, now)
            }
            "P2P-PROV-DISC-ENTER-PIN" => self.consider(address, Method::Display, None, joins, now),
            "P2P-GO-NEG-REQUEST" if !joins => {
                let method = match notice.field("dev_passwd_id") {
                    Some(4) => Method::PushButton,
                    Some(5) => Method::Display,
                    _ => Method::Keypad,
                };
                self.consider(address, method, None, true, now)
            }
            "P2P-INVITATION-ACCEPTED" if self.is_wanted && self.attempt.is_none() => {
                // First, since the daemon is already starting the group.
                self.raise_shield()?;
                self.take_on(address, now).map(|_| self.stop_listening())
            }
            "P2P-INVITATION-RECEIVED" => self.follow_invitation(notice, address, now),
            _ => Ok(()),
        }
    }
}
