//! System sound through PulseAudio, or through PipeWire's PulseAudio server.

mod diversion;

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use libpulse_binding::channelmap::{Map, MapDef};
use libpulse_binding::context::{self, Context};
use libpulse_binding::def::BufferAttr;
use libpulse_binding::mainloop::standard::{IterateResult, Mainloop};
use libpulse_binding::sample::{Format, Spec};
use libpulse_binding::stream::{self, Latency, PeekResult, SeekMode, Stream};
use libpulse_binding::time::MicroSeconds;
use wfd_looper::Shared;
use wfd_protocol::session::source::SoundShape;

use self::diversion::Diversion;
use crate::{
    AudioOutput, AudioSource, Capture, Captured, Error, Readiness, Result, Sound, Speaker,
};

const APPLICATION: &str = "Wi-Fi Display";
const GATHERING_PERIOD: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(3);
const FRAGMENT: Duration = Duration::from_millis(10);
/// The device is asked for about a third of this. How much waits before it is the player's affair.
const PLAYBACK_LATENCY: Duration = Duration::from_millis(20);

/// The sound server. As a source it gives whatever the default output plays.
#[derive(Debug, Clone, Default)]
pub struct Pulse {
    /// Present if the speakers are to be silent. Coupled sinks share one diversion.
    diversion: Option<Shared<Weak<Diversion>>>,
}

impl Pulse {
    /// A source that takes the sound away from the speakers for the time of each session.
    pub fn silencing_speakers() -> Self {
        Self { diversion: Some(Shared::default()) }
    }

    /// Gives the sound back to the speakers at once, if this process or one that has crashed took it.
    pub fn restore_speakers() {
        let _ = Server::connect().and_then(|mut server| {
            server.put_back(|name| name.starts_with(&diversion::own_prefix()))
        });
    }
}

/// The fields drop in this order, as the library requires.
struct Server {
    context: Context,
    mainloop: Mainloop,
}

fn absent(cause: impl std::fmt::Display) -> Error {
    Error::new(
        format!("no sound server: {cause}"),
        "start PulseAudio or PipeWire, or use --audio none",
    )
}

impl Server {
    fn connect() -> Result<Self> {
        let mainloop = Mainloop::new().ok_or_else(|| absent("its library did not start"))?;
        let context = Context::new(&mainloop, APPLICATION)
            .ok_or_else(|| absent("its library did not start"))?;
        let mut server = Self { context, mainloop };
        server
            .context
            .connect(None, context::FlagSet::NOAUTOSPAWN, None)
            .map_err(|_| server.fault())?;
        server.wait_until(|server| Ok(server.context.get_state() == context::State::Ready))?;
        Ok(server)
    }

    fn fault(&self) -> Error {
        absent(self.context.errno().to_string().unwrap_or_default().to_lowercase())
    }

    /// Handles all that has happened, without waiting.
    fn catch_up(&mut self) -> Result<()> {
        while matches!(self.mainloop.iterate(false), IterateResult::Success(1..)) {}
        if self.context.get_state().is_good() { Ok(()) } else { Err(self.fault()) }
    }

    fn wait_until(&mut self, mut is_done: impl FnMut(&Self) -> Result<bool>) -> Result<()> {
        let limit = Instant::now() + PATIENCE;
        while self.catch_up().and_then(|()| is_done(self)).map(|done| !done)? {
            let left = limit
                .checked_duration_since(Instant::now())
                .ok_or_else(|| absent("it does not answer"))?;
            let turn = self.mainloop.prepare(Some(MicroSeconds(left.as_micros() as u64)));
            turn.and_then(|()| self.mainloop.poll())
                .and_then(|_| self.mainloop.dispatch())
                .map_err(|_| self.fault())?;
        }
        Ok(())
    }
}

/// A stream with a connection of its own.
struct Line {
    stream: Stream,
    server: Server,
    shape: SoundShape,
}

impl Line {
    fn open(
        name: &str,
        shape: SoundShape,
        connect: impl FnOnce(&mut Stream, &Spec) -> bool,
    ) -> Result<Self> {
        let mut server = Server::connect()?;
        let spec = Spec { format: Format::S16NE, rate: shape.rate, channels: shape.channels };
        let mut map = Map::default();
        map.init_extend(shape.channels, MapDef::WAVEEx);
        let mut stream = Stream::new(&mut server.context, name, &spec, Some(&map))
            .ok_or_else(|| server.fault())?;
        if !connect(&mut stream, &spec) {
            return Err(server.fault());
        }
        server.wait_until(|server| match stream.get_state() {
            state if state.is_good() => Ok(state == stream::State::Ready),
            _ => Err(server.fault()),
        })?;
        Ok(Self { stream, server, shape })
    }

    fn catch_up(&mut self) -> Result<()> {
        self.server.catch_up()?;
        if self.stream.get_state().is_good() { Ok(()) } else { Err(self.server.fault()) }
    }
}

fn bytes_in(spec: &Spec, duration: Duration) -> u32 {
    spec.usec_to_bytes(MicroSeconds(duration.as_micros() as u64)) as u32
}

impl AudioSource for Pulse {
    fn shape(&self) -> Result<SoundShape> {
        Server::connect().map(|_| SoundShape::default())
    }

    fn open(&self, shape: SoundShape) -> Result<Box<dyn Capture<Sound>>> {
        let join = |shared: &mut Weak<Diversion>| {
            let diversion = shared
                .upgrade()
                .map_or_else(|| Diversion::begin(shape.channels).map(Arc::new), Ok)?;
            *shared = Arc::downgrade(&diversion);
            Ok(diversion)
        };
        let diversion = self.diversion.as_ref().map(|shared| shared.with(join)).transpose()?;
        let monitor = diversion.as_ref().map_or("@DEFAULT_MONITOR@".into(), |diversion| {
            format!("{}.monitor", diversion.output)
        });
        let line = Line::open("Cast", shape, |stream, spec| {
            let (maxlength, fragsize) = (bytes_in(spec, 100 * FRAGMENT), bytes_in(spec, FRAGMENT));
            let buffer = BufferAttr { maxlength, fragsize, tlength: !0, prebuf: !0, minreq: !0 };
            stream
                .connect_record(Some(&monitor), Some(&buffer), stream::FlagSet::ADJUST_LATENCY)
                .is_ok()
        })?;
        Ok(Box::new(Recording { line, samples: Vec::new(), diversion, gathered: None }))
    }
}

struct Recording {
    line: Line,
    samples: Vec<i16>,
    diversion: Option<Arc<Diversion>>,
    gathered: Option<Instant>,
}

impl Capture<Sound> for Recording {
    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        self.line.catch_up()?;
        let Line { stream, server, .. } = &mut self.line;
        if let Some(diversion) = self
            .diversion
            .as_ref()
            .filter(|_| self.gathered.is_none_or(|last| last + GATHERING_PERIOD <= now))
        {
            self.gathered = Some(now);
            diversion.gather(server)?;
        }
        loop {
            match stream.peek().map_err(|_| server.fault())? {
                PeekResult::Empty => break,
                PeekResult::Hole(_) => {}
                PeekResult::Data(bytes) => {
                    self.samples
                        .extend(bytes.as_chunks().0.iter().map(|pair| i16::from_ne_bytes(*pair)));
                }
            }
            stream.discard().map_err(|_| server.fault())?;
        }
        Ok(if self.samples.is_empty() {
            Readiness::Later(Some(now + FRAGMENT / 2))
        } else {
            Readiness::Ready
        })
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Sound>> {
        let frame = Sound { shape: self.line.shape, samples: std::mem::take(&mut self.samples) };
        Ok(Captured { at: now.checked_sub(frame.duration()).unwrap_or(now), frame })
    }

    fn resume(&mut self, now: Instant) {
        self.line.stream.uncork(None);
        // A fault shows again at the next poll.
        let _ = self.poll(now);
        self.samples.clear();
    }

    fn pause(&mut self, _: Instant) {
        self.line.stream.cork(None);
        let _ = self.line.catch_up();
    }
}

impl AudioOutput for Pulse {
    fn open(&self, rate: u32) -> Result<Box<dyn Speaker>> {
        let line =
            Line::open("Received sound", SoundShape { rate, channels: 2 }, |stream, spec| {
                let buffer = BufferAttr {
                    maxlength: !0,
                    tlength: bytes_in(spec, PLAYBACK_LATENCY),
                    prebuf: bytes_in(spec, FRAGMENT),
                    minreq: bytes_in(spec, FRAGMENT / 2),
                    fragsize: !0,
                };
                let flags = stream::FlagSet::ADJUST_LATENCY
                    | stream::FlagSet::AUTO_TIMING_UPDATE
                    | stream::FlagSet::INTERPOLATE_TIMING;
                stream.connect_playback(None, Some(&buffer), flags, None, None).is_ok()
            })?;
        Ok(Box::new(line))
    }
}

impl Speaker for Line {
    fn play(&mut self, samples: &[i16]) -> Result<()> {
        let bytes: Vec<u8> = samples.iter().flat_map(|sample| sample.to_ne_bytes()).collect();
        if !bytes.is_empty() {
            self.stream
                .write_copy(&bytes, 0, SeekMode::Relative)
                .map_err(|_| self.server.fault())?;
        }
        self.catch_up()
    }

    fn device_delay(&mut self) -> Duration {
        self.stream.get_timing_info().map_or(Duration::ZERO, |timing| {
            Duration::from_micros(timing.configured_sink_usec.0.max(timing.sink_usec.0))
        })
    }

    fn delay(&mut self) -> Result<Duration> {
        self.catch_up()?;
        Ok(match self.stream.get_latency() {
            Ok(Latency::Positive(MicroSeconds(micros))) => Duration::from_micros(micros),
            _ => Duration::ZERO,
        })
    }
}
