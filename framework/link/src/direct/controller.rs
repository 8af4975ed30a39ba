//! The actor that owns a radio's states. What only a source does is in `calling`, what only a sink
//! does in `answering`, and the life of a group in `group`.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use wfd_looper::{Context, Handler, Handles, Recipient, Watch};
use wfd_protocol::discovery::Element;
use wfd_protocol::{Failure, FailureKind, Step};

use super::dbus_rule::{self, Shield};
use super::group::Group;
use super::journal::Journal;
use super::network_manager::NetworkManager;
use super::radio::Plan;
use super::replies::{Device, Mac, Notice, to_hex};
use super::supplicant::Supplicant;
use super::{dhcp, interfaces};
use crate::link::{Close, Command, LinkActor, no_resources};
use crate::{Event, Options, Pin, Sighting, State};

pub(super) const ATTEMPT_LIMIT: Duration = Duration::from_secs(30);
/// For a person to read a PIN and type it.
pub(super) const PIN_LIMIT: Duration = Duration::from_secs(120);
const RETRIES: u8 = 3;
/// How often NetworkManager is asked while it works, and how often a search or a wait is renewed.
const POLL_PERIOD: Duration = Duration::from_millis(500);
const RENEWAL_PERIOD: Duration = Duration::from_secs(20);

#[derive(Clone)]
struct Readable;
struct Tick;

/// The peer that is being connected to, or is connected.
pub(super) struct Attempt {
    pub device: Device,
    pub pin: Option<Pin>,
    pub retries: u8,
    pub step: Step,
    /// `None` once the link is up.
    pub deadline: Option<Instant>,
    pub awaits_pin: bool,
    /// Until pairing begins, the peer has to be listened for or kept in sight.
    pub has_begun: bool,
    /// Whether the display said that it is not available.
    pub is_busy: bool,
}

pub(crate) struct Controller {
    pub(super) options: Options,
    pub(super) wpa: Option<(Supplicant, Journal)>,
    pub(super) manager: Option<NetworkManager>,
    pub(super) is_shielded: bool,
    /// With the time at which it is no longer needed, once that is known.
    pub(super) shield: Option<(Shield, Option<Instant>)>,
    pub(super) state: State,
    pub(super) attempt: Option<Attempt>,
    pub(super) group: Option<Group>,
    /// Our address if we come to own a group.
    pub(super) subnet: Ipv4Addr,
    pub(super) seen: HashMap<Mac, Sighting>,
    pub(super) is_wanted: bool,
    /// wpa_supplicant goes on rejecting a peer until it is told to forget its peers.
    pub(super) has_rejected: bool,
    /// The PIN that a sink demands.
    pub(super) own_pin: Option<Pin>,
    pub(super) notify: Recipient<Event>,
    renew_at: Option<Instant>,
    watch: Option<Watch>,
}

impl Handler for Controller {}

impl LinkActor for Controller {
    fn new(options: Options, notify: Recipient<Event>) -> Self {
        Self {
            options,
            wpa: None,
            manager: None,
            is_shielded: false,
            shield: None,
            state: State::Idle,
            attempt: None,
            group: None,
            subnet: interfaces::free_subnet(),
            seen: HashMap::new(),
            is_wanted: true,
            has_rejected: false,
            own_pin: None,
            notify,
            renew_at: None,
            watch: None,
        }
    }

    fn open(&mut self, ctx: &mut Context<Self>) -> Result<(), Failure> {
        let plan = Plan::choose(&self.options)?;
        if self.options.is_sink || plan.manager.is_none() {
            let supplicant = plan.open_supplicant()?;
            self.watch = Some(ctx.watch(supplicant.descriptor(), Readable).map_err(no_resources)?);
            let journal = Journal::open(&supplicant)?;
            self.wpa = Some((supplicant, journal));
        }
        (self.manager, self.is_shielded) = (plan.manager, plan.is_shielded);
        if self.is_shielded {
            dbus_rule::lift()?;
        }
        self.configure()?;
        self.rest(ctx.now())?;
        self.carry_on(Ok(()), ctx);
        Ok(())
    }
}

impl Controller {
    pub(super) fn supplicant(&self) -> Result<&Supplicant, Failure> {
        let closed = || Failure::internal(Step::Pairing, "the radio is not open");
        self.wpa.as_ref().map(|(supplicant, _)| supplicant).ok_or_else(closed)
    }

    pub(super) fn tell(&self, command: &str) {
        self.wpa.iter().for_each(|(supplicant, _)| supplicant.tell(command));
    }

    pub(super) fn set(
        &mut self,
        name: &str,
        value: impl ToString,
        unset: &str,
    ) -> Result<(), Failure> {
        self.wpa.iter_mut().try_for_each(|(supplicant, journal)| {
            journal.set(supplicant, name, &value.to_string(), unset)
        })
    }

    pub(super) fn progress(&self, text: impl ToString) {
        self.notify.tell(Event::Progress(text.to_string()));
    }

    pub(super) fn enter(&mut self, state: State) {
        if std::mem::replace(&mut self.state, state) != state {
            self.notify.tell(Event::State(state));
        }
    }

    fn configure(&mut self) -> Result<(), Failure> {
        let Some((supplicant, journal)) = &mut self.wpa else { return Ok(()) };
        let device_type = supplicant.configured_device_type().unwrap_or("0-00000000-0".into());
        for id in [0, 11] {
            let before = supplicant.demand(&format!("WFD_SUBELEM_GET {id}"), Step::Start);
            before
                .into_iter()
                .try_for_each(|before| journal.note(format!("WFD_SUBELEM_SET {id} {before}")))?;
        }
        ["P2P_STOP_FIND", "P2P_CANCEL"]
            .into_iter()
            .try_for_each(|undo| journal.note(undo.into()))?;
        // Windows lists only some types of sink, and Microsoft's adapter answers only some of source.
        self.set(
            "device_type",
            if self.options.is_sink { "7-0050F204-1" } else { "10-0050F204-5" },
            &device_type,
        )?;
        self.set("device_name", self.options.name(32), "")?;
        let has_pins = self.manager.is_none();
        let methods = [
            ("virtual_push_button", !(self.options.is_sink && self.options.uses_pin)),
            ("virtual_display", has_pins),
            (
                "keypad",
                has_pins
                    && (!self.options.is_sink || self.options.has_keypad && !self.options.uses_pin),
            ),
        ];
        let methods: Vec<_> = methods
            .into_iter()
            .filter_map(|(method, is_offered)| is_offered.then_some(method))
            .collect();
        self.set("config_methods", methods.join(" "), "display keypad virtual_display")?;
        // A group on the station's own interface would take its connection down.
        self.set("p2p_no_group_iface", 0, "0")?;
        if self.manager.is_none() {
            let [start, end] = [dhcp::EAPOL_RANGE.0, dhcp::EAPOL_RANGE.1]
                .map(|last| dhcp::host(self.subnet, last));
            let pool = [
                ("ip_addr_go", self.subnet),
                ("ip_addr_mask", dhcp::MASK),
                ("ip_addr_start", start),
                ("ip_addr_end", end),
            ];
            pool.into_iter().try_for_each(|(name, address)| self.set(name, address, "0.0.0.0"))?;
            ["p2p_go_ht40", "p2p_go_vht"]
                .into_iter()
                .try_for_each(|name| self.set(name, 1, "0"))?;
        }
        if self.options.is_sink {
            self.configure_sink()?;
        }
        self.advertise()
    }

    pub(super) fn element(&self, is_available: bool) -> Element {
        Element {
            kind: self.options.kind(),
            is_available,
            rtsp_port: self.options.rtsp_port,
            is_r2: true,
        }
    }

    pub(super) fn advertise(&mut self) -> Result<(), Failure> {
        let is_available = self.is_wanted && self.state != State::Connected;
        let bytes = self.element(is_available).encode();
        let Some((supplicant, _)) = &self.wpa else { return Ok(()) };
        supplicant.demand(&format!("WFD_SUBELEM_SET 0 {}", to_hex(&bytes[1..9])), Step::Start)?;
        // A daemon from before R2 refuses this one, and does without.
        supplicant.tell(&format!("WFD_SUBELEM_SET 11 {}", to_hex(&bytes[10..])));
        self.set("wifi_display", 1, "0")?;
        // A stored group needs no PIN, and NetworkManager would remove it.
        let takes_invitations = self.options.is_sink
            && is_available
            && !self.options.uses_pin
            && self.manager.is_none()
            && !self.options.keeps_group;
        self.set("persistent_reconnect", u8::from(takes_invitations), "0")
    }

    /// Goes to where there is no peer: a source is idle, and a sink waits to be found.
    fn rest(&mut self, now: Instant) -> Result<(), Failure> {
        self.enter(if self.options.is_sink { State::Scanning } else { State::Idle });
        if self.options.is_sink {
            self.renew_pin()?;
            self.advertise()?;
        }
        self.renew(now)
    }

    fn renew(&mut self, now: Instant) -> Result<(), Failure> {
        self.renew_at = Some(now + RENEWAL_PERIOD).filter(|_| self.state != State::Idle);
        let is_looking = self.state == State::Scanning
            || self.attempt.as_ref().is_some_and(|attempt| !attempt.has_begun);
        match is_looking {
            true if self.options.is_sink => self.listen(),
            true => self.search(),
            // A daemon that has died sends no event.
            _ => self.wpa.iter().try_for_each(|(supplicant, _)| supplicant.ask("PING").map(drop)),
        }
    }

    pub(super) fn raise_shield(&mut self) -> Result<(), Failure> {
        match &mut self.shield {
            Some((_, until)) => *until = None,
            None if self.is_shielded => self.shield = Some((Shield::raise()?, None)),
            None => {}
        }
        Ok(())
    }

    pub(super) fn begin(&mut self, device: Device, pin: Option<Pin>, now: Instant) {
        self.attempt = Some(Attempt {
            device,
            pin,
            retries: 0,
            step: Step::Pairing,
            deadline: Some(now + ATTEMPT_LIMIT),
            awaits_pin: false,
            has_begun: false,
            is_busy: false,
        });
        self.enter(State::Connecting);
    }

    /// Takes down whatever there is of a link.
    pub(super) fn end(&mut self, failure: Option<Failure>, now: Instant) -> Result<(), Failure> {
        if self.attempt.is_some() {
            self.enter(State::Disconnecting);
            self.leave_group();
            self.attempt = None;
            self.notify.tell(Event::Down(failure));
        }
        self.stop_looking();
        self.rest(now)
    }

    /// The attempt has failed in a way that another try may mend.
    pub(super) fn retry(&mut self, failure: Failure, now: Instant) -> Result<(), Failure> {
        let may_retry = |attempt: &&mut Attempt| {
            attempt.retries < RETRIES
                && attempt.deadline.is_some()
                && !attempt.awaits_pin
                && !attempt.is_busy
        };
        let Some(attempt) =
            self.attempt.as_mut().filter(may_retry).filter(|_| !self.options.is_sink)
        else {
            return self.end(Some(failure), now);
        };
        (attempt.retries, attempt.step, attempt.deadline) =
            (attempt.retries + 1, Step::Pairing, Some(now + ATTEMPT_LIMIT));
        let retries = attempt.retries;
        self.progress(format!("{}; trying again ({retries} of {RETRIES})", failure.cause()));
        self.leave_group();
        self.call(now)
    }

    /// A failure of the attempt under way. `what` follows the peer's name.
    pub(super) fn failure(
        &self,
        kind: FailureKind,
        what: impl std::fmt::Display,
        remedy: &str,
    ) -> Failure {
        let (step, name) = self
            .attempt
            .as_ref()
            .map_or((Step::Pairing, ""), |attempt| (attempt.step, &attempt.device.name));
        Failure::new(kind, step, format!("{name:?} {what}"), remedy)
    }

    pub(super) fn silence(&self) -> Failure {
        let remedy = match (&self.manager, self.options.is_sink) {
            (_, true) => "try again from the source, and nearer",
            (None, _) => "put the display in its mirroring mode and accept there; move nearer",
            (Some(_), _) => {
                "accept at the display; one that wants a PIN or has a group of its own takes: sudo wfd-source set-up-direct"
            }
        };
        match &self.attempt {
            Some(attempt) if attempt.awaits_pin => self.failure(
                FailureKind::TimedOut,
                "was not given its PIN in time",
                "connect again",
            ),
            Some(Attempt { step: Step::Pairing, is_busy: true, .. }) => self.failure(
                FailureKind::Refused,
                "says that it is busy",
                "end the other session there first",
            ),
            Some(Attempt { step: Step::Addressing, .. }) => self.failure(
                FailureKind::TimedOut,
                "paired, but DHCP brought no address",
                "let UDP ports 67 and 68 through the firewall on p2p-* interfaces",
            ),
            _ => self.failure(FailureKind::TimedOut, "did not complete the pairing", remedy),
        }
    }

    fn follow(&mut self, notice: &Notice, ctx: &Context<Self>) -> Result<(), Failure> {
        match notice.name() {
            "CTRL-EVENT-TERMINATING" => Err(Failure::new(
                FailureKind::Device,
                Step::Pairing,
                "wpa_supplicant has let go of the radio",
                "switch Wi-Fi on, and start again",
            )),
            _ if self.options.is_sink => {
                self.follow_as_sink(notice, ctx.now()).and_then(|()| self.follow_group(notice, ctx))
            }
            _ => self
                .follow_as_source(notice, ctx.now())
                .and_then(|()| self.follow_group(notice, ctx)),
        }
    }

    fn tick(&mut self, now: Instant) -> Result<(), Failure> {
        self.shield.take_if(|(_, until)| until.is_some_and(|until| until <= now));
        if self
            .attempt
            .as_ref()
            .and_then(|attempt| attempt.deadline)
            .is_some_and(|deadline| deadline <= now)
        {
            self.retry(self.silence(), now)?;
        }
        if self.renew_at.is_some_and(|at| at <= now) {
            self.renew(now)?;
        }
        self.follow_manager(now)
    }

    /// After every step. An error here is one of the radio, not of a peer.
    pub(super) fn carry_on(&mut self, outcome: Result<(), Failure>, ctx: &mut Context<Self>) {
        if let Err(failure) = outcome {
            self.close();
            return self.notify.tell(Event::Broken(failure));
        }
        let is_polling = self.manager.is_some()
            && (self.attempt.is_some() || self.state == State::Scanning && !self.options.is_sink);
        let deadlines = [
            self.attempt.as_ref().and_then(|attempt| attempt.deadline),
            self.shield.as_ref().and_then(|(_, until)| *until),
            self.renew_at,
            is_polling.then(|| ctx.now() + POLL_PERIOD),
        ];
        ctx.set_alarm(deadlines.into_iter().flatten().min(), Tick);
    }

    fn close(&mut self) {
        self.options.keeps_group = false;
        self.leave_group();
        self.stop_looking();
        if let Some((supplicant, mut journal)) = self.wpa.take() {
            journal.put_back(&supplicant);
        }
        (self.watch, self.manager, self.attempt, self.renew_at, self.state) =
            (None, None, None, None, State::Idle);
    }
}

impl Handles<Readable> for Controller {
    fn handle(&mut self, _: Readable, ctx: &mut Context<Self>) {
        if let Some(notice) = self.supplicant().ok().and_then(Supplicant::next_notice) {
            tracing::debug!("{notice}");
            let outcome = self.follow(&notice, ctx);
            self.carry_on(outcome, ctx);
        }
    }
}

impl Handles<Tick> for Controller {
    fn handle(&mut self, _: Tick, ctx: &mut Context<Self>) {
        let outcome = self.tick(ctx.now());
        self.carry_on(outcome, ctx);
    }
}

impl Handles<Command> for Controller {
    fn handle(&mut self, command: Command, ctx: &mut Context<Self>) {
        let (now, is_free_source) = (ctx.now(), !self.options.is_sink && self.attempt.is_none());
        let outcome = match command {
            _ if self.wpa.is_none() && self.manager.is_none() => Ok(()),
            Command::Scan if is_free_source => {
                self.enter(State::Scanning);
                self.renew(now)
            }
            Command::Connect(display, pin) if is_free_source => self.connect(display, pin, now),
            Command::EnterPin(pin) => match self
                .attempt
                .as_mut()
                .filter(|attempt| attempt.awaits_pin)
            {
                Some(attempt) => {
                    (attempt.pin, attempt.awaits_pin, attempt.deadline) =
                        (Some(pin), false, Some(now + ATTEMPT_LIMIT));
                    if self.options.is_sink { self.accept("keypad", now) } else { self.call(now) }
                }
                None => Ok(()),
            },
            Command::SetAvailable(is_wanted) => {
                self.is_wanted = is_wanted;
                self.advertise()
                    .and_then(|()| if self.attempt.is_none() { self.renew(now) } else { Ok(()) })
            }
            Command::Disconnect if self.attempt.is_some() || !self.options.is_sink => {
                self.end(None, now)
            }
            _ => Ok(()),
        };
        self.carry_on(outcome, ctx);
    }
}

impl Handles<Close> for Controller {
    fn handle(&mut self, Close(reply): Close, _: &mut Context<Self>) {
        self.close();
        reply.send(());
    }
}
