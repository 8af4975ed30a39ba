//! Moving the system's sound from the speakers to an output that is only captured.
//!
//! The output's name holds the id of its process, and its arguments the speakers' name. So the
//! server itself has all that is needed to put things back, even after a crash.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};

use libpulse_binding::callbacks::ListResult;
use libpulse_binding::context::introspect::Introspector;
use libpulse_binding::operation::{Operation, State};

use super::{APPLICATION, Server, absent};
use crate::Result;

const PREFIX: &str = "wfd_cast_";
const SPEAKERS: &str = "wfd.speakers=";

type Answers<T> = Rc<RefCell<Vec<T>>>;

impl Server {
    /// Starts an operation, and waits for all that it puts in the list.
    fn ask<T, Callback: ?Sized>(
        &mut self,
        start: impl FnOnce(&mut Self, &mut Introspector, Answers<T>) -> Operation<Callback>,
    ) -> Result<Vec<T>> {
        self.catch_up()?;
        let (answers, mut introspector) = (Answers::default(), self.context.introspect());
        let operation = start(self, &mut introspector, answers.clone());
        self.wait_until(|_| Ok(operation.get_state() != State::Running))?;
        Ok(answers.take())
    }

    fn default_output(&mut self) -> Result<Option<String>> {
        let names = self.ask(|_, server, names| {
            server.get_server_info(move |info| {
                names.borrow_mut().extend(info.default_sink_name.as_deref().map(str::to_owned))
            })
        });
        Ok(names?.pop())
    }

    fn set_default_output(&mut self, name: &str) -> Result<()> {
        self.ask::<(), _>(|server, _, _| server.context.set_default_sink(name, |_| {})).map(drop)
    }

    /// Moves streams from one output to another: those of a sink of ours, or all others.
    fn move_streams(&mut self, from: &str, to: &str, ours: bool) -> Result<()> {
        let from = self.ask(|_, server, found| {
            server.get_sink_info_by_name(from, move |item| {
                found.borrow_mut().extend(if let ListResult::Item(info) = item {
                    Some(info.index)
                } else {
                    None
                })
            })
        })?;
        let streams = self.ask(|_, server, found| {
            server.get_sink_input_info_list(move |item| {
                if let ListResult::Item(info) = item
                    && from.contains(&info.sink)
                    && (info.proplist.get_str("application.name").as_deref() == Some(APPLICATION))
                        == ours
                {
                    found.borrow_mut().push(info.index);
                }
            })
        })?;
        streams.into_iter().try_for_each(|stream| {
            self.ask::<(), _>(|_, server, _| {
                server.move_sink_input_by_name(stream, to, Some(Box::new(|_| {})))
            })
            .map(drop)
        })
    }

    /// Removes the outputs of ours that `is_over` picks by their name, and those whose process has gone.
    pub(super) fn put_back(&mut self, is_over: impl Fn(&str) -> bool) -> Result<()> {
        let modules = self.ask(|_, server, found| {
            server.get_module_info_list(move |item| {
                if let ListResult::Item(info) = item {
                    found.borrow_mut().extend(
                        info.argument
                            .as_deref()
                            .map(|arguments| (info.index, arguments.to_owned())),
                    );
                }
            })
        })?;
        for (module, arguments) in modules {
            let value = |key| arguments.split_once(key)?.1.split([' ', '\'']).next();
            let Some(name) = value("sink_name=").filter(|name| name.starts_with(PREFIX)) else {
                continue;
            };
            let process = name[PREFIX.len()..].split('_').next().unwrap_or_default();
            if is_over(name) || !Path::new("/proc").join(process).exists() {
                if let Some(speakers) = value(SPEAKERS) {
                    // Unless the user has chosen another output meanwhile.
                    if self.default_output()?.as_deref() == Some(name) {
                        self.set_default_output(speakers)?;
                    }
                    self.move_streams(name, speakers, false)?;
                }
                self.ask::<(), _>(|_, server, _| server.unload_module(module, |_| {}))?;
            }
        }
        Ok(())
    }
}

pub(super) fn own_prefix() -> String {
    format!("{PREFIX}{}_", std::process::id())
}

/// While this lives, programs play into `output` and the speakers are silent.
#[derive(Debug)]
pub(super) struct Diversion {
    pub output: String,
    speakers: String,
}

impl Diversion {
    pub fn begin(channels: u8) -> Result<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let mut server = Server::connect()?;
        server.put_back(|name| name.starts_with(&own_prefix()))?;
        let speakers = server.default_output()?.ok_or_else(|| absent("it has no output"))?;
        let this = Self {
            output: format!("{}{}", own_prefix(), COUNT.fetch_add(1, Ordering::Relaxed)),
            speakers,
        };
        let properties = format!("device.description=Wi-Fi_Display {SPEAKERS}{}", this.speakers);
        let arguments = format!(
            "sink_name={} rate=48000 channels={channels} sink_properties='{properties}'",
            this.output
        );
        server.ask::<(), _>(|_, server, _| {
            server.load_module("module-null-sink", &arguments, |_| {})
        })?;
        server.set_default_output(&this.output)?;
        Ok(this)
    }

    /// Catches streams that were sent to the speakers by name, and keeps a sink on this machine
    /// from hearing itself.
    pub fn gather(&self, server: &mut Server) -> Result<()> {
        server.move_streams(&self.speakers, &self.output, false)?;
        server.move_streams(&self.output, &self.speakers, true)
    }
}

impl Drop for Diversion {
    fn drop(&mut self) {
        let _ =
            Server::connect().and_then(|mut server| server.put_back(|name| name == self.output));
    }
}
