//! The user input back channel. It has a looper and sockets of its own, so input never waits behind
//! video, and a bad peer costs nothing but this.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use wfd_hw::{Injector, InputTarget, within_picture};
use wfd_looper::{Context, Handler, Handles, Owned, Recipient, Reply};
use wfd_network::{Accepted, Network, Socket, StreamEvent};
use wfd_protocol::format::Size;
use wfd_protocol::uibc::{Capability, InputEvent, Malformed, Reader, take_packet};

/// What each packet and each event costs, and the most that may be owed: 10,000 a second, well
/// above a gaming mouse, and two seconds of that at once.
const COST: Duration = Duration::from_micros(100);
const MAX_DEBT: Duration = Duration::from_secs(2);

/// Taken if it is free, so that a firewall can know it.
const USUAL_PORT: u16 = 7239;

/// A packet that is slow to read costs by its time, up to this, beyond which the machine was busy.
const MAX_READING: Duration = Duration::from_millis(10);

/// A desktop gets one event for each notch of the wheel.
fn weight(event: &InputEvent) -> u32 {
    match event {
        InputEvent::Scroll(right, up) => {
            right.unsigned_abs().saturating_add(up.unsigned_abs()).min(1000)
        }
        InputEvent::Zoom(..) => 20,
        _ => 1,
    }
}

pub(crate) enum InputCommand {
    /// What is agreed, and whether input is on.
    Agree(Capability, bool),
    /// The size of the mode, and the shape of the picture in it.
    Fit(Size, Size),
    /// Answered when everything has been let go of.
    Close(Reply<()>),
}

/// News of the `n`th connection.
struct FromStream(u32, StreamEvent<Result<Bytes, Malformed>>);

pub(crate) struct InputChannel {
    peer: IpAddr,
    listener: Option<(Network, Socket)>,
    connections: u32,
    stream: Option<Socket>,
    injector: Option<Box<dyn Injector>>,
    reader: Reader,
    agreed: (Capability, bool),
    sizes: (Size, Size),
    paid_until: Instant,
    notices: Recipient<String>,
}

impl Handler for InputChannel {
    fn stopped(&mut self) {
        self.hang_up();
    }
}

impl InputChannel {
    /// Returns the actor and its port, on which it already listens.
    pub fn start<H: Handler>(
        target: Arc<dyn InputTarget>,
        mut local: SocketAddr,
        peer: IpAddr,
        notices: Recipient<String>,
        ctx: &Context<H>,
    ) -> io::Result<(Owned<Self>, u16)> {
        local.set_port(USUAL_PORT);
        let socket = wfd_network::listen(local).or_else(|_| {
            local.set_port(0);
            wfd_network::listen(local)
        })?;
        let port = socket.local_addr()?.port();
        Ok((
            ctx.spawn_on(&ctx.start_looper("wfd-input")?, "InputChannel", move |ctx| {
                Self::new(&*target, socket, peer, notices, ctx)
            }),
            port,
        ))
    }

    fn new(
        target: &dyn InputTarget,
        socket: TcpListener,
        peer: IpAddr,
        notices: Recipient<String>,
        ctx: &Context<Self>,
    ) -> Self {
        let listener = Network::start(ctx).and_then(|network| {
            Ok((network.clone(), network.accept(socket, ctx.address().recipient())?))
        });
        let listener = listener
            .map_err(|error| notices.tell(format!("the sink's input is off: {error}")))
            .ok();
        let injector = target
            .open()
            .map_err(|error| notices.tell(format!("the sink's input is off: {error}")))
            .ok();
        let (reader, agreed, sizes) =
            (Reader::default(), Default::default(), (Size::new(2, 2), Size::new(2, 2)));
        Self {
            peer,
            listener,
            connections: 0,
            stream: None,
            injector,
            reader,
            agreed,
            sizes,
            paid_until: ctx.now(),
            notices,
        }
    }

    fn inject(&mut self, events: Vec<InputEvent>) -> wfd_hw::Result<()> {
        let (Some(injector), (frame, shape)) = (&mut self.injector, self.sizes) else {
            return Ok(());
        };
        // Each is tried whatever became of the last, since it may let go of a key.
        events
            .into_iter()
            .map(|event| injector.inject(within_picture(event, shape, frame)))
            .reduce(Result::and)
            .unwrap_or(Ok(()))
    }

    fn let_go(&mut self) {
        let releases = self.reader.release_all();
        // If the desktop has gone, so has what was held on it.
        let _ = self.inject(releases);
    }

    fn hang_up(&mut self) {
        self.stream = None;
        self.let_go();
    }

    fn take(&mut self, packet: Result<Bytes, Malformed>, now: Instant) -> Result<(), String> {
        let began = Instant::now();
        let mut events = packet
            .and_then(|packet| self.reader.read(&packet))
            .map_err(|why| format!("the sink sent {why}"))?;
        let reading = began.elapsed().min(MAX_READING) * 4;
        self.paid_until = self.paid_until.max(now)
            + COST.max(reading)
            + COST * events.iter().map(weight).sum::<u32>();
        match self.agreed.1 {
            _ if self.paid_until > now + MAX_DEBT => {
                events.retain(|event| {
                    matches!(
                        event,
                        InputEvent::Key(_, false)
                            | InputEvent::Character(_, false)
                            | InputEvent::Button(_, false)
                            | InputEvent::Touch(_, None)
                    )
                });
                let mut releases = Vec::new();
                for event in events {
                    releases.extend((!releases.contains(&event)).then_some(event));
                }
                let _ = self.inject(releases);
                Err("the sink sent more than 10,000 events a second".into())
            }
            true => self.inject(events).map_err(|error| error.to_string()),
            // Descriptors count even now, and nothing is left held.
            false => {
                self.reader.release_all();
                Ok(())
            }
        }
    }
}

impl Handles<Accepted> for InputChannel {
    fn handle(&mut self, accepted: Accepted, ctx: &mut Context<Self>) {
        if let Some((network, _)) =
            self.listener.as_ref().filter(|_| accepted.peer.ip() == self.peer)
        {
            self.connections += 1;
            let number = self.connections;
            let stream = network.adopt(
                accepted,
                take_packet,
                ctx.address().recipient_with(move |event| FromStream(number, event)),
            );
            self.let_go();
            self.stream = stream.ok();
        }
    }
}

impl Handles<FromStream> for InputChannel {
    fn handle(&mut self, FromStream(number, event): FromStream, ctx: &mut Context<Self>) {
        match event {
            _ if number != self.connections || self.stream.is_none() => {}
            StreamEvent::Frames(packets) => {
                if let Err(why) =
                    packets.into_iter().try_for_each(|packet| self.take(packet, ctx.now()))
                {
                    self.listener = None;
                    self.hang_up();
                    self.notices.tell(format!(
                        "the sink's input is off for the rest of this session: {why}"
                    ));
                }
            }
            _ => self.hang_up(),
        }
    }
}

impl Handles<InputCommand> for InputChannel {
    fn handle(&mut self, command: InputCommand, _: &mut Context<Self>) {
        match command {
            InputCommand::Agree(capability, is_on) => {
                self.let_go();
                self.agreed = (capability, is_on);
            }
            InputCommand::Fit(frame, shape) => self.sizes = (frame, shape),
            InputCommand::Close(reply) => {
                self.hang_up();
                (self.listener, self.injector) = (None, None);
                reply.send(());
            }
        }
        self.reader.configure(self.agreed.0, self.sizes.0);
    }
}
