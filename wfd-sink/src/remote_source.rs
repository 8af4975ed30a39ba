//! The public handle.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use wfd_looper::{Looper, Owned, Recipient};
use wfd_protocol::format::Transport;
use wfd_protocol::params::Route;
use wfd_protocol::{Failure, FailureKind, Step};

use crate::builder::Settings;
use crate::dialler::{Dialler, Dispose};
use crate::wifi_display_sink::Control;
use crate::{Builder, Event};

/// Time for the source to answer a teardown, and for the recording to be completed.
const DISPOSAL_LIMIT: Duration = Duration::from_secs(5);

/// One session with a source. Dropping it disposes of it.
#[derive(Debug)]
pub struct RemoteSource(Owned<Dialler>);

impl RemoteSource {
    /// The default settings.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn connect(
        settings: Arc<Settings>,
        addresses: Vec<SocketAddr>,
    ) -> Result<Self, Failure> {
        if addresses.is_empty() {
            return Err(Failure::new(
                FailureKind::Settings,
                Step::Start,
                "the source has no address",
                "give one",
            ));
        }
        let on_event = settings.on_event.clone();
        let on_panic = Recipient::new(move |panic| {
            on_event(Event::Error {
                peer: None,
                failure: Failure::internal(Step::Streaming, panic),
            });
            Ok(())
        });
        let looper = Looper::start("wfd-control").map_err(crate::dialler::no_resources)?;
        Ok(Self(looper.register_supervised("Dialler", on_panic, move |ctx| {
            Dialler::new(settings, addresses, ctx)
        })))
    }

    /// Lets the media in, after [`Builder::wait_for_admission`].
    pub fn admit(&self) {
        self.0.tell(Control::Admit);
    }

    /// Pauses the source.
    pub fn pause(&self) {
        self.0.tell(Control::Play(false));
    }

    /// Plays again, after a pause or standby.
    pub fn resume(&self) {
        self.0.tell(Control::Play(true));
    }

    /// Tells the source that this sink goes into standby.
    pub fn standby(&self) {
        self.0.tell(Control::Standby);
    }

    /// Asks the source for a key frame.
    pub fn request_key_frame(&self) {
        self.0.tell(Control::KeyFrame);
    }

    /// Asks the source to send the sound to this one of two coupled sinks.
    pub fn route_audio(&self, route: Route) {
        self.0.tell(Control::Route(route));
    }

    /// Sends input to the source, besides the display's own, if the source takes its kind.
    pub fn send_input(&self, event: crate::input::InputEvent) {
        self.0.tell(Control::SendInput(event));
    }

    /// Switches input on or off.
    pub fn enable_input(&self, is_on: bool) {
        self.0.tell(Control::Input(is_on));
    }

    /// Sends a vendor's parameter to the source, between [`Event::Connected`] and the end.
    pub fn set_parameter(&self, parameter: crate::Parameter) {
        self.0.tell(Control::Parameter(parameter));
    }

    /// Moves RTP to another transport, if the source can follow.
    pub fn switch_transport(&self, transport: Transport) {
        self.0.tell(Control::Switch(transport));
    }

    /// Ends the session in order. It waits for that, five seconds at most.
    pub fn dispose(self) {}

    /// [`dispose`](Self::dispose) for asynchronous code, under any executor.
    pub async fn dispose_async(self) {
        let _ = self.0.ask_async(Dispose, DISPOSAL_LIMIT).await;
    }
}

impl Drop for RemoteSource {
    fn drop(&mut self) {
        // Without an answer, dropping the actor still closes everything.
        let _ = self.0.ask(Dispose, DISPOSAL_LIMIT);
    }
}
