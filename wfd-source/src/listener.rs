//! Decides who gets the screen.
//!
//! Every connection is greeted and asked what it can do. Only a sink that has answered is given the
//! seat, so a stranger who connects and stays silent keeps nobody out.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use wfd_looper::{Context, Handler, Handles, Owned, Panicked, Reply};
use wfd_network::{Accepted, Network, Socket};
use wfd_protocol::params::Route;
use wfd_protocol::session::{Ending, Peer};
use wfd_protocol::{Failure, FailureKind, Step};

use crate::builder::Settings;
use crate::prober::Prober;
use crate::wifi_display_source::{Control, News, WifiDisplaySource};
use crate::{Admission, Event};

/// The most connections that have no seat. One more pushes out the oldest, strangers first.
const MAX_WAITING: usize = 16;
/// Sinks that are turned away are reported ten at once, and then one in this time.
const REFUSAL_SPACING: Duration = Duration::from_secs(1);
const REFUSAL_BURST: u32 = 10;
/// So that the reason is in the log by the time that the sink sees the connection close.
const HANG_UP_DELAY: Duration = Duration::from_millis(100);

pub(crate) struct Choose(pub IpAddr);
pub(crate) struct Dispose(pub Reply<()>);

struct FromGuest(u64, News);
struct Answer(u64, bool);
struct HangUp {
    _source: Owned<WifiDisplaySource>,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Waiting,
    Asked(Route),
    Seated(Route),
}

struct Guest {
    source: Owned<WifiDisplaySource>,
    peer: Peer,
    place: Place,
}

struct Services {
    network: Network,
    prober: Owned<Prober>,
}

pub(crate) struct Listener {
    settings: Arc<Settings>,
    services: Option<Services>,
    socket: Option<Socket>,
    guests: BTreeMap<u64, Guest>,
    next_guest: u64,
    chosen: Option<IpAddr>,
    /// Connections that came before the choice.
    early: VecDeque<Accepted>,
    sound_goes_to: Route,
    refusals_paid_until: Option<Instant>,
    disposal: Option<Reply<()>>,
}

fn not_admitted(cause: impl std::fmt::Display, remedy: impl std::fmt::Display) -> Failure {
    Failure::new(FailureKind::NotAdmitted, Step::Connect, cause, remedy)
}

fn not_allowed(peer: &Peer) -> Failure {
    not_admitted(
        "it may not have the screen",
        format!("to admit it, add --allow {}", peer.address.ip()),
    )
}

impl Listener {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            services: None,
            socket: None,
            guests: BTreeMap::new(),
            next_guest: 0,
            chosen: None,
            early: VecDeque::new(),
            sound_goes_to: Route::Primary,
            refusals_paid_until: None,
            disposal: None,
        }
    }

    pub fn open(&mut self, socket: TcpListener, ctx: &Context<Self>) -> io::Result<()> {
        let (network, settings) = (Network::start(ctx)?, self.settings.clone());
        let prober =
            ctx.spawn_on(&ctx.start_looper("wfd-probe")?, "Prober", |_| Prober::new(settings));
        self.socket = Some(network.accept(socket, ctx.address().recipient())?);
        self.services = Some(Services { network, prober });
        Ok(())
    }

    fn allows(&self, peer: IpAddr) -> bool {
        self.chosen == Some(peer) || self.settings.allows(peer)
    }

    fn emit(&self, event: Event) {
        (self.settings.on_event)(event);
    }

    fn report_refusal(&mut self, peer: Peer, failure: Failure, now: Instant) -> bool {
        let paid_until =
            self.refusals_paid_until.map_or(now, |until| until.max(now)) + REFUSAL_SPACING;
        let is_reported = paid_until <= now + REFUSAL_SPACING * REFUSAL_BURST;
        if is_reported {
            self.refusals_paid_until = Some(paid_until);
            self.emit(Event::Error { peer: Some(peer), failure });
        }
        is_reported
    }

    fn turn_away(&mut self, id: u64, failure: Failure, ctx: &Context<Self>) {
        if let Some(guest) = self.guests.remove(&id)
            && self.report_refusal(guest.peer, failure, ctx.now())
        {
            let _ = ctx.address().post_delayed(HangUp { _source: guest.source }, HANG_UP_DELAY);
        }
    }

    fn seated(&self) -> impl Iterator<Item = (Route, &Guest)> {
        self.guests.values().filter_map(|guest| match guest.place {
            Place::Seated(role) => Some((role, guest)),
            _ => None,
        })
    }

    fn make_room(&mut self, ctx: &Context<Self>) {
        let waiting = || self.guests.iter().filter(|(_, guest)| guest.place == Place::Waiting);
        let oldest = waiting().min_by_key(|(_, guest)| self.allows(guest.peer.address.ip()));
        if let Some((&id, _)) = oldest.filter(|_| waiting().count() > MAX_WAITING) {
            let cause =
                format!("it was the oldest of more than {MAX_WAITING} unfinished connections");
            self.turn_away(id, not_admitted(cause, "look for what floods the port"), ctx);
        }
    }

    /// A sink has made its offer, or the user has agreed to it.
    fn consider(&mut self, id: u64, role: Route, is_admitted: bool, ctx: &Context<Self>) {
        let rival = self.seated().find(|(seat, _)| *seat == role || !self.settings.coupled);
        if let Some((_, rival)) = rival {
            let busy = not_admitted(
                format!("this source is busy with {}", rival.peer),
                "end that session first",
            );
            return self.turn_away(id, busy, ctx);
        }
        if !is_admitted && self.guests.values().any(|guest| matches!(guest.place, Place::Asked(_)))
        {
            let busy = not_admitted(
                "another sink is waiting to be admitted",
                "answer that question first",
            );
            return self.turn_away(id, busy, ctx);
        }
        let Some(guest) = self.guests.get_mut(&id) else { return };
        if is_admitted {
            guest.place = Place::Seated(role);
            guest.source.tell(Control::Admit);
            (self.settings.on_event)(Event::Negotiating(guest.peer.clone()));
            if role == Route::Secondary {
                self.sound_goes_to = role;
            }
            self.apply_route();
        } else {
            guest.place = Place::Asked(role);
            let answer = ctx.address().recipient_with(move |yes| Answer(id, yes));
            let question = Admission { peer: guest.peer.clone(), answer, is_admitted: false };
            self.emit(Event::Asking(question));
        }
    }

    fn apply_route(&self) {
        let is_coupled = self.seated().count() > 1;
        for (role, guest) in self.seated() {
            guest.source.tell(Control::Couple {
                has_secondary: is_coupled || role == Route::Secondary,
                is_muted: is_coupled && role != self.sound_goes_to,
            });
        }
    }

    fn finish_disposal(&mut self) {
        if let Some(reply) = self.disposal.take_if(|_| self.guests.is_empty()) {
            reply.send(());
        }
    }
}

impl Handler for Listener {
    fn child_panicked(&mut self, panic: Panicked, _: &mut Context<Self>) {
        self.guests.retain(|_, guest| guest.source.is_alive());
        self.emit(Event::Error { peer: None, failure: Failure::internal(Step::Streaming, panic) });
        self.apply_route();
        self.finish_disposal();
    }
}

impl Handles<Accepted> for Listener {
    fn handle(&mut self, accepted: Accepted, ctx: &mut Context<Self>) {
        if self.settings.serves_chosen_only && self.chosen.is_none() {
            self.early.push_front(accepted);
            return self.early.truncate(MAX_WAITING);
        }
        let Some(Services { network, prober }) =
            self.services.as_ref().filter(|_| self.socket.is_some())
        else {
            return;
        };
        let peer = Peer::new(accepted.peer);
        if !self.allows(peer.address.ip()) && !self.settings.asks_about_strangers {
            let failure = match self.chosen {
                Some(chosen) => not_admitted(
                    format!("it is not the chosen display, {chosen}"),
                    "if it is, cast to this address of it",
                ),
                None => not_allowed(&peer),
            };
            self.report_refusal(peer, failure, ctx.now());
            return;
        }
        let id = self.next_guest;
        self.next_guest += 1;
        let (settings, network, prober) =
            (self.settings.clone(), network.clone(), prober.address());
        let notify = ctx.address().recipient_with(move |news| FromGuest(id, news));
        let source = ctx.spawn("WifiDisplaySource", move |ctx| {
            WifiDisplaySource::new(settings, network, prober, accepted, notify, ctx)
        });
        self.guests.insert(id, Guest { source, peer, place: Place::Waiting });
        self.make_room(ctx);
    }
}

impl Handles<FromGuest> for Listener {
    fn handle(&mut self, FromGuest(id, news): FromGuest, ctx: &mut Context<Self>) {
        let is_allowed =
            self.guests.get(&id).is_some_and(|guest| self.allows(guest.peer.address.ip()));
        let Some(guest) = self.guests.get_mut(&id) else { return };
        let is_seated = matches!(guest.place, Place::Seated(_));
        match news {
            News::Offered(peer, role) => {
                guest.peer = peer;
                self.consider(id, role, is_allowed, ctx);
            }
            News::Event(event) if is_seated => self.emit(event),
            News::Route(route) if is_seated => {
                self.sound_goes_to = route;
                self.apply_route();
            }
            News::Ended(report, ending) if is_seated => {
                self.guests.remove(&id);
                self.apply_route();
                let peer = Some(report.peer.clone());
                self.emit(Event::Disconnected(report, ending.clone()));
                if let Ending::Failed(failure) = ending {
                    self.emit(Event::Error { peer, failure });
                }
            }
            News::Ended(_, Ending::Failed(failure)) => self.turn_away(id, failure, ctx),
            News::Ended(..) => drop(self.guests.remove(&id)),
            News::Event(_) | News::Route(_) => {}
        }
        self.finish_disposal();
    }
}

impl Handles<Answer> for Listener {
    fn handle(&mut self, Answer(id, yes): Answer, ctx: &mut Context<Self>) {
        match self.guests.get(&id) {
            Some(&Guest { place: Place::Asked(role), .. }) if yes => {
                self.consider(id, role, true, ctx)
            }
            Some(guest) => self.turn_away(id, not_allowed(&guest.peer), ctx),
            None => {}
        }
    }
}

impl Handles<Control> for Listener {
    fn handle(&mut self, control: Control, _: &mut Context<Self>) {
        self.seated().for_each(|(_, guest)| guest.source.tell(control.clone()));
    }
}

impl Handles<Dispose> for Listener {
    fn handle(&mut self, Dispose(reply): Dispose, ctx: &mut Context<Self>) {
        (self.socket, self.disposal) = (None, Some(reply));
        self.guests.retain(|_, guest| matches!(guest.place, Place::Seated(_)));
        self.handle(Control::Teardown, ctx);
        self.finish_disposal();
    }
}

impl Handles<HangUp> for Listener {
    fn handle(&mut self, _: HangUp, _: &mut Context<Self>) {}
}

impl Handles<Choose> for Listener {
    fn handle(&mut self, Choose(sink): Choose, ctx: &mut Context<Self>) {
        self.chosen = Some(sink);
        while let Some(accepted) = self.early.pop_back() {
            self.handle(accepted, ctx);
        }
    }
}
