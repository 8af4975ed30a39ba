//! The actor.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mio::{Events, Interest, Poll, Token};
use wfd_looper::{Context, Handler, Handles, Recipient, Watch};

use crate::Flow;
use crate::endpoint::{Endpoint, Kind, Turn};
use crate::outbox::Outbox;

/// How long a stream that its owner has closed is kept. Closing it with input unread would reset
/// it, and the peer could lose the last message.
const LINGER: Duration = Duration::from_secs(2);
const MAX_LINGERING: usize = 32;

pub(crate) enum Command {
    Add(Token, Kind),
    Send(Token, Vec<Bytes>),
    Observe(Token, Recipient<Flow>),
    Aim(Token, u16),
    Close(Token),
}

#[derive(Clone)]
struct Ready;

struct LingerOver;

pub(crate) struct NetworkSession {
    poll: Poll,
    events: Events,
    _watch: Watch,
    endpoints: HashMap<Token, Endpoint>,
    lingering: VecDeque<(Token, Instant)>,
    scratch: Vec<u8>,
}

impl Handler for NetworkSession {}

impl NetworkSession {
    pub fn new(poll: Poll, ctx: &Context<Self>) -> Self {
        let watch = ctx.watch(poll.registry().as_fd(), Ready);
        Self {
            _watch: watch.expect("the process has a descriptor to spare"),
            poll,
            events: Events::with_capacity(64),
            endpoints: HashMap::new(),
            lingering: VecDeque::new(),
            scratch: vec![0; 1 << 16],
        }
    }

    /// A datagram socket says that it is writable after every send, so it is asked only when needed.
    fn interest(endpoint: &Endpoint) -> Interest {
        match matches!(endpoint.kind, Kind::Stream(_)) || !endpoint.outbox.is_empty() {
            true => Interest::READABLE | Interest::WRITABLE,
            false => Interest::READABLE,
        }
    }

    /// Runs `work` on an endpoint, and closes the endpoint if that fails.
    fn with(
        &mut self,
        token: Token,
        work: impl FnOnce(&mut Endpoint, &mut [u8]) -> Result<Turn, Option<io::Error>>,
    ) {
        let Some(endpoint) = self.endpoints.get_mut(&token) else { return };
        let before = Self::interest(endpoint);
        let outcome = work(endpoint, &mut self.scratch).and_then(|turn| {
            let interest = Self::interest(endpoint);
            // Events are edges. Registering again makes another if there is more to read.
            if turn == Turn::More || interest != before {
                self.poll.registry().reregister(endpoint.source(), token, interest)?;
            }
            Ok(())
        });
        if let Err(error) = outcome {
            endpoint.report_closed(error);
            self.endpoints.remove(&token);
        }
    }

    fn close(&mut self, token: Token, ctx: &mut Context<Self>) {
        match self.endpoints.get_mut(&token).map(|endpoint| &mut endpoint.kind) {
            Some(Kind::Stream(stream)) if !stream.is_connecting => {
                stream.reader = None;
                self.with(token, |endpoint, _| {
                    Ok(endpoint.flush(ctx.now()).map(|()| Turn::Done)?)
                });
                self.lingering.push_back((token, ctx.now() + LINGER));
                self.handle(LingerOver, ctx);
            }
            _ => drop(self.endpoints.remove(&token)),
        }
    }
}

impl Handles<Command> for NetworkSession {
    fn handle(&mut self, command: Command, ctx: &mut Context<Self>) {
        match command {
            Command::Add(token, kind) => {
                let mut endpoint = Endpoint { kind, outbox: Outbox::default() };
                let interest = Self::interest(&endpoint);
                match self.poll.registry().register(endpoint.source(), token, interest) {
                    Ok(()) => drop(self.endpoints.insert(token, endpoint)),
                    Err(error) => endpoint.report_closed(Some(error)),
                }
            }
            Command::Send(token, data) => self.with(token, |endpoint, _| {
                let _stage = tracing::trace_span!(target: "wfd::stage", "send").entered();
                endpoint.send(data, ctx.now())?;
                Ok(Turn::Done)
            }),
            Command::Observe(token, observer) => self.with(token, |endpoint, _| {
                endpoint.outbox.observer = Some(observer);
                Ok(Turn::Done)
            }),
            Command::Aim(token, port) => self.with(token, |endpoint, _| {
                if let Kind::Datagrams { peer, .. } = &mut endpoint.kind {
                    peer.set_port(port);
                }
                Ok(Turn::Done)
            }),
            Command::Close(token) => self.close(token, ctx),
        }
    }
}

impl Handles<Ready> for NetworkSession {
    fn handle(&mut self, _: Ready, ctx: &mut Context<Self>) {
        let _stage = tracing::trace_span!(target: "wfd::stage", "receive").entered();
        if self.poll.poll(&mut self.events, Some(Duration::ZERO)).is_err() {
            return;
        }
        let ready: Vec<Token> = self.events.iter().map(|event| event.token()).collect();
        for token in ready {
            self.with(token, |endpoint, scratch| {
                let turn = endpoint.read(scratch)?;
                endpoint.flush(ctx.now())?;
                Ok(turn)
            });
        }
    }
}

impl Handles<LingerOver> for NetworkSession {
    fn handle(&mut self, _: LingerOver, ctx: &mut Context<Self>) {
        while let Some(&(token, until)) = self.lingering.front()
            && (until <= ctx.now() || self.lingering.len() > MAX_LINGERING)
        {
            self.lingering.pop_front();
            self.endpoints.remove(&token);
        }
        ctx.set_alarm(self.lingering.front().map(|(_, until)| *until), LingerOver);
    }
}
