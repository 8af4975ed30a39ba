//! The user input back channel, on a looper and a socket of its own, so that it never waits behind video.

use std::net::SocketAddr;

use bytes::BytesMut;
use wfd_hw::DisplayEvent;
use wfd_looper::{Context, Handler, Handles, Recipient};
use wfd_network::{Network, Socket, StreamEvent};
use wfd_protocol::format::Size;
use wfd_protocol::uibc::{Capability, InputEvent, Writer};

use crate::event::MediaEvent;

/// What is agreed, and whether input is on.
pub(crate) struct Agree(pub Capability, pub bool);

pub(crate) struct InputSender {
    local: SocketAddr,
    source: SocketAddr,
    stream: Option<Socket>,
    writer: Writer,
    is_on: bool,
    notify: Recipient<MediaEvent>,
}

impl Handler for InputSender {}

impl InputSender {
    pub fn new(local: SocketAddr, source: SocketAddr, notify: Recipient<MediaEvent>) -> Self {
        Self { local, source, stream: None, writer: Writer::default(), is_on: false, notify }
    }
}

impl Handles<Agree> for InputSender {
    fn handle(&mut self, Agree(agreed, is_on): Agree, ctx: &mut Context<Self>) {
        self.is_on = is_on;
        let Some(port) = agreed.port else { return self.stream = None };
        if self.stream.is_none() || port != self.source.port() {
            self.source.set_port(port);
            // Nothing flows back.
            let ignore = |input: &mut BytesMut| {
                input.clear();
                None::<()>
            };
            self.stream = Network::start(ctx)
                .and_then(|network| {
                    network.connect(
                        Some(self.local),
                        self.source,
                        ignore,
                        ctx.address().recipient(),
                    )
                })
                .ok();
        }
        self.stream.iter().for_each(|stream| stream.send_all(self.writer.begin(agreed)));
    }
}

impl Handles<Size> for InputSender {
    fn handle(&mut self, size: Size, _: &mut Context<Self>) {
        self.writer.set_size(size);
    }
}

impl Handles<InputEvent> for InputSender {
    fn handle(&mut self, event: InputEvent, _: &mut Context<Self>) {
        self.stream
            .iter()
            .filter(|_| self.is_on)
            .for_each(|stream| stream.send_all(self.writer.write(event)));
    }
}

impl Handles<DisplayEvent> for InputSender {
    fn handle(&mut self, event: DisplayEvent, ctx: &mut Context<Self>) {
        if let DisplayEvent::Input(event) = event {
            self.handle(event, ctx);
        }
    }
}

impl Handles<StreamEvent<()>> for InputSender {
    fn handle(&mut self, event: StreamEvent<()>, _: &mut Context<Self>) {
        if let StreamEvent::Closed(error) = event {
            self.stream = None;
            self.notify.tell(MediaEvent::InputLost(error.map(|error| {
                format!("{error}; open TCP port {} in the source's firewall", self.source.port())
            })));
        }
    }
}
