//! A source: looking for displays, and pairing with one.

use std::time::Instant;

use wfd_protocol::{Failure, FailureKind, Step};

use super::controller::{Controller, PIN_LIMIT};
use super::radio::needs_set_up;
use super::replies::{Device, Mac, Method, Notice};
use crate::event::MAX_SIGHTINGS;
use crate::{Event, Pin, Sighting, State};

/// The status with which a peer says that it does not know a stored group.
const UNKNOWN_GROUP: i32 = 8;

impl Controller {
    pub(super) fn search(&self) -> Result<(), Failure> {
        match &self.manager {
            Some(manager) => manager.start_find(),
            // It is refused while the station scans, and tried again at the next renewal.
            None => self.supplicant()?.ask("P2P_FIND 30").map(drop),
        }
    }

    pub(super) fn stop_looking(&self) {
        match (&self.manager, self.options.is_sink) {
            (Some(manager), false) => manager.stop_find(),
            (None, false) => self.tell("P2P_STOP_FIND"),
            (_, true) => ["P2P_EXT_LISTEN", "P2P_STOP_FIND"]
                .into_iter()
                .for_each(|command| self.tell(command)),
        }
    }

    pub(super) fn see(&mut self, address: Mac, now: Option<Sighting>) {
        match (self.seen.remove(&address), now) {
            (Some(before), None) => self.notify.tell(Event::Lost(before)),
            (before, Some(now)) if self.seen.len() < MAX_SIGHTINGS => {
                if before.as_ref() != Some(&now) {
                    self.notify.tell(Event::Found(now.clone()));
                }
                self.seen.insert(address, now);
            }
            _ => {}
        }
    }

    pub(super) fn connect(
        &mut self,
        display: Sighting,
        pin: Option<Pin>,
        now: Instant,
    ) -> Result<(), Failure> {
        let address = display.address.parse().unwrap_or_default();
        let known = self
            .supplicant()
            .map_or(Device::unknown(address), |supplicant| supplicant.device(address));
        let is_impossible = pin.is_some() && self.manager.is_some();
        self.begin(Device { name: display.name, ..known }, pin, now);
        self.attempt.iter_mut().for_each(|attempt| attempt.is_busy = !display.available);
        if is_impossible {
            self.end(Some(needs_set_up("a PIN", Step::Pairing)), now)
        } else {
            self.call(now)
        }
    }

    /// Makes one attempt, in the way that needs least of the person.
    pub(super) fn call(&mut self, now: Instant) -> Result<(), Failure> {
        self.raise_shield()?;
        let (element, intent, has_keypad) =
            (self.element(true), self.options.owner_intent(), self.options.has_keypad);
        let Some(attempt) = &mut self.attempt else { return Ok(()) };
        attempt.has_begun = true;
        let Device { address, owns_group, method, stored_group, .. } = attempt.device;
        if let Some(manager) = &mut self.manager {
            let activated = manager.activate(address, element);
            self.progress("pairing by push button, through NetworkManager");
            return activated.or_else(|failure| self.end(Some(failure), now));
        }
        let how = if owns_group {
            "join".to_owned()
        } else {
            format!("persistent provdisc go_intent={intent}")
        };
        let (command, words) = match (
            &attempt.pin,
            stored_group.filter(|_| attempt.retries == 0 && !owns_group),
            method,
        ) {
            (Some(pin), _, Method::Display) => {
                (format!("P2P_CONNECT {address} {pin} display {how}"), "pairing by PIN")
            }
            (Some(pin), ..) => {
                (format!("P2P_CONNECT {address} {pin} keypad {how}"), "pairing by PIN")
            }
            (None, Some(id), _) => (
                format!("P2P_INVITE persistent={id} peer={address}"),
                "reconnecting without pairing",
            ),
            (None, None, Method::PushButton) => {
                (format!("P2P_CONNECT {address} pbc {how}"), "pairing by push button")
            }
            (None, None, Method::Display) => {
                attempt.deadline = Some(now + PIN_LIMIT);
                (
                    format!("P2P_CONNECT {address} pin display {how}"),
                    "pairing by a PIN to type at the display",
                )
            }
            (None, None, Method::Keypad) if has_keypad => {
                (attempt.awaits_pin, attempt.has_begun, attempt.deadline) =
                    (true, false, Some(now + PIN_LIMIT));
                self.notify.tell(Event::NeedsPin(attempt.device.name.clone()));
                (
                    format!(
                        "P2P_PROV_DISC {address} display{}",
                        if owns_group { " join" } else { "" }
                    ),
                    "asking the display for its PIN",
                )
            }
            (None, None, Method::Keypad) => {
                return self.end(
                    Some(self.failure(
                        FailureKind::NotAdmitted,
                        "wants a PIN",
                        "give the one that it shows with --pin",
                    )),
                    now,
                );
            }
        };
        self.progress(if owns_group {
            format!("{words}, to join its group")
        } else {
            words.to_owned()
        });
        match self.supplicant()?.ask(&command)? {
            Some(reply) => reply
                .parse()
                .into_iter()
                .for_each(|pin| self.notify.tell(Event::ShowPin(Some(pin)))),
            None => {
                let remedy = "scan again; the display may be out of range, or on a channel that this radio cannot share";
                return self.retry(
                    self.failure(
                        FailureKind::Network,
                        "cannot be called by wpa_supplicant",
                        remedy,
                    ),
                    now,
                );
            }
        }
        Ok(())
    }

    pub(super) fn follow_as_source(
        &mut self,
        notice: &Notice,
        now: Instant,
    ) -> Result<(), Failure> {
        match (notice.name(), notice.peer(), self.state) {
            ("P2P-DEVICE-FOUND", Some(address), State::Scanning) => {
                self.see(address, self.supplicant()?.device(address).sighting())
            }
            ("P2P-DEVICE-LOST", Some(address), _) => self.see(address, None),
            ("P2P-INVITATION-RESULT", _, State::Connecting) => {
                let status = notice.field("status").unwrap_or(-1);
                let stored = self
                    .attempt
                    .as_mut()
                    .filter(|_| status != 0)
                    .and_then(|attempt| attempt.device.stored_group.take());
                if let Some(id) = stored {
                    if status == UNKNOWN_GROUP {
                        self.tell(&format!("REMOVE_NETWORK {id}"));
                    }
                    return self.call(now);
                }
            }
            ("P2P-PROV-DISC-FAILURE", _, State::Connecting)
                if notice.field("status") == Some(2) =>
            {
                let remedy = "if it shows a PIN, give that with --pin; if not, leave --pin out";
                return self.end(
                    Some(self.failure(FailureKind::Refused, "refused this way of pairing", remedy)),
                    now,
                );
            }
            _ => {}
        }
        Ok(())
    }
}
