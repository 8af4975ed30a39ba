//! The public handle.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use wfd_looper::{Looper, Owned, Recipient};
use wfd_protocol::format::Transport;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::builder::Settings;
use crate::listener::{Choose, Dispose, Listener};
use crate::wifi_display_source::Control;
use crate::{Builder, Event, Parameter};

/// A little more than a sink gets to play its part in a teardown.
const DISPOSAL_LIMIT: Duration = Duration::from_secs(3);

/// A running source. Dropping it disposes of it.
#[derive(Debug)]
pub struct RemoteDisplay {
    listener: Owned<Listener>,
    address: SocketAddr,
}

fn cannot_listen(address: SocketAddr, error: std::io::Error) -> Failure {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
        ErrorKind::AddrNotAvailable => "give an address of this machine, or 0.0.0.0",
        ErrorKind::PermissionDenied => "choose a port above 1023",
        _ => "check the address, and the limits on files and threads",
    };
    Failure::new(
        FailureKind::Network,
        Step::Start,
        format!("cannot listen on {address}: {error}"),
        remedy,
    )
}

impl RemoteDisplay {
    /// The default settings.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn listen(
        settings: Arc<Settings>,
        address: SocketAddr,
        open: impl FnOnce() -> std::io::Result<std::net::TcpListener>,
    ) -> Result<Self, Failure> {
        let start = || {
            let socket = open()?;
            let (address, for_panic, (started, start)) =
                (socket.local_addr()?, settings.clone(), mpsc::channel());
            let on_panic = Recipient::new(move |panic| {
                (for_panic.on_event)(Event::Error {
                    peer: None,
                    failure: Failure::internal(Step::Streaming, panic),
                });
                Ok(())
            });
            let listener = Looper::start("wfd-control")?.register_supervised(
                "Listener",
                on_panic,
                move |ctx| {
                    let mut listener = Listener::new(settings);
                    let _ = started.send(listener.open(socket, ctx));
                    listener
                },
            );
            start.recv().map_err(std::io::Error::other)??;
            Ok(Self { listener, address })
        };
        start().map_err(|error| cannot_listen(address, error))
    }

    /// Where it listens.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Names the sink to admit, after [`Builder::chosen_peer_only`].
    pub fn choose(&self, sink: IpAddr) {
        self.listener.tell(Choose(sink.to_canonical()));
    }

    /// Has the sink pause.
    pub fn pause(&self) {
        self.listener.tell(Control::Play(false));
    }

    /// Has the sink play again, after a pause or standby.
    pub fn resume(&self) {
        self.listener.tell(Control::Play(true));
    }

    /// Tells the sink that this source goes into standby.
    pub fn standby(&self) {
        self.listener.tell(Control::Standby);
    }

    /// Switches the sink's input on or off. The sink cannot undo that.
    pub fn enable_input(&self, is_on: bool) {
        self.listener.tell(Control::Input(is_on));
    }

    /// Sends a vendor's parameter to the sink, between [`Event::Connected`] and the end.
    pub fn set_parameter(&self, parameter: Parameter) {
        self.listener.tell(Control::Parameter(parameter));
    }

    /// Moves RTP to another transport, if the sink can follow.
    pub fn switch_transport(&self, transport: Transport) {
        self.listener.tell(Control::Switch(transport));
    }

    /// Ends the session in order, and goes on listening.
    pub fn disconnect(&self) {
        self.listener.tell(Control::Teardown);
    }

    /// Ends any session in order and stops listening. It waits for that, three seconds at most.
    pub fn dispose(self) {}

    /// [`dispose`](Self::dispose) for asynchronous code, under any executor.
    pub async fn dispose_async(self) {
        let _ = self.listener.ask_async(Dispose, DISPOSAL_LIMIT).await;
    }
}

impl Drop for RemoteDisplay {
    fn drop(&mut self) {
        // Without an answer, dropping the listener still closes everything.
        let _ = self.listener.ask(Dispose, DISPOSAL_LIMIT);
    }
}
