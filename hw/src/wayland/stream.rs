//! The pictures of a PipeWire node.

use std::cell::RefCell;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use pipewire as pw;
use pw::spa::param::ParamType;
use pw::spa::param::format::{FormatProperties as Property, MediaSubtype, MediaType};
use pw::spa::param::video::{VideoFormat, VideoInfoRaw};
use pw::spa::pod::serialize::PodSerializer;
use pw::spa::pod::{Object, Pod, Value, object, property};
use pw::spa::utils::{Direction, Fraction, Rectangle, SpaTypes};
use pw::stream::{StreamFlags, StreamListener, StreamRef, StreamState};
use wfd_protocol::format::{Mode, Size};

use super::buffer::Buffer;
use crate::{Capture, Captured, Error, Picture, Pixels, Plane, Readiness, Result};

const POOL: usize = 5;
/// wlroots gives no picture of a still output until it changes. After this long, black stands in.
const FIRST_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Default)]
struct News {
    format: VideoInfoRaw,
    newest: Option<Picture>,
    pool: Vec<Bytes>,
    ending: Option<String>,
}

impl News {
    /// Copies the newest picture out, since the compositor has few buffers and wants them back.
    fn take_in(&mut self, stream: &StreamRef) -> Option<()> {
        let mut buffer = std::iter::from_fn(|| Buffer::dequeue(stream))
            .filter_map(|mut buffer| buffer.data().is_some().then_some(buffer))
            .last()?;
        let (crop, data, whole) = (buffer.crop(), buffer.data()?, self.format.size());
        let stride =
            usize::try_from(data.chunk().stride()).ok()?.max(whole.width as usize * 4).max(1);
        let (left, top, size) = crop.map_or((0, 0, whole), |crop| {
            (crop.position.x.max(0) as u32, crop.position.y.max(0) as u32, crop.size)
        });
        let size = Size::new(
            size.width.min(whole.width.checked_sub(left)?),
            size.height.min(whole.height.checked_sub(top)?),
        );
        let (offset, row) = (
            data.chunk().offset() as usize + top as usize * stride + left as usize * 4,
            size.width as usize * 4,
        );

        self.newest = None;
        let mut pixels = self
            .pool
            .iter()
            .position(Bytes::is_unique)
            .map_or_else(BytesMut::new, |at| self.pool.remove(at).into());
        pixels.clear();
        for line in data.data()?.get(offset..)?.chunks(stride).take(size.height as usize) {
            pixels.extend_from_slice(line.get(..row)?);
        }
        if [VideoFormat::RGBx, VideoFormat::RGBA].contains(&self.format.format()) {
            pixels.as_chunks_mut::<4>().0.iter_mut().for_each(|pixel| pixel.swap(0, 2));
        }
        let data = pixels.freeze();
        self.pool.truncate(POOL - 1);
        self.pool.push(data.clone());
        self.newest = Picture::new(size, Pixels::Bgrx(Plane { data, stride: row })).ok();
        Some(())
    }
}

/// A loop that belongs to this thread between its iterations too. Otherwise PipeWire would call
/// the listener from its own thread, and the loop's descriptor would never become readable.
struct OwnLoop(pw::main_loop::MainLoop);

#[allow(unsafe_code)]
impl OwnLoop {
    fn new() -> Result<Self> {
        let main_loop = pw::main_loop::MainLoop::new(None).map_err(broken)?;
        // SAFETY: `drop` leaves again, and on this thread, as the loop is not `Send`.
        unsafe { main_loop.loop_().enter() };
        Ok(Self(main_loop))
    }
}

#[allow(unsafe_code)]
impl Drop for OwnLoop {
    fn drop(&mut self) {
        // SAFETY: `new` has entered.
        unsafe { self.0.loop_().leave() };
    }
}

/// The fields drop in this order, as the library requires.
pub(super) struct Stream {
    _listener: StreamListener<Rc<RefCell<News>>>,
    stream: pw::stream::Stream,
    _context: pw::context::Context,
    main_loop: OwnLoop,
    news: Rc<RefCell<News>>,
    mode: Mode,
    /// `None` once there has been a picture.
    black_at: Option<Instant>,
}

fn broken(why: impl std::fmt::Display) -> Error {
    Error::new(
        format!("the screen's stream has ended: {why}"),
        "check that PipeWire runs and that sharing was not stopped",
    )
}

/// With no modifier among them, the buffers are plain memory. A virtual monitor takes the mode's size.
fn formats(mode: Mode) -> Result<Vec<u8>> {
    let (size, rate) =
        (Rectangle { width: mode.size().width, height: mode.size().height }, |num| Fraction {
            num,
            denom: 1,
        });
    let formats = object!(
        SpaTypes::ObjectParamFormat,
        ParamType::EnumFormat,
        property!(Property::MediaType, Id, MediaType::Video),
        property!(Property::MediaSubtype, Id, MediaSubtype::Raw),
        property!(
            Property::VideoFormat,
            Choice,
            Enum,
            Id,
            VideoFormat::BGRx,
            VideoFormat::BGRx,
            VideoFormat::BGRA,
            VideoFormat::RGBx,
            VideoFormat::RGBA
        ),
        property!(
            Property::VideoSize,
            Choice,
            Range,
            Rectangle,
            size,
            Rectangle { width: 1, height: 1 },
            Rectangle { width: 16384, height: 16384 }
        ),
        property!(
            Property::VideoFramerate,
            Choice,
            Range,
            Fraction,
            rate(mode.frame_rate()),
            rate(0),
            rate(1000)
        ),
    );
    serialized(formats)
}

fn serialized(object: Object) -> Result<Vec<u8>> {
    let written =
        PodSerializer::serialize(std::io::Cursor::new(Vec::new()), &Value::Object(object));
    Ok(written.map_err(broken)?.0.into_inner())
}

fn ask_for_crop(stream: &StreamRef) -> Option<()> {
    use pw::spa::pod::Property;
    use pw::spa::sys;
    use pw::spa::utils::Id;
    let properties = vec![
        Property::new(sys::SPA_PARAM_META_type, Value::Id(Id(sys::SPA_META_VideoCrop))),
        Property::new(
            sys::SPA_PARAM_META_size,
            Value::Int(size_of::<sys::spa_meta_region>() as i32),
        ),
    ];
    let wish = Object {
        type_: SpaTypes::ObjectParamMeta.as_raw(),
        id: ParamType::Meta.as_raw(),
        properties,
    };
    stream.update_params(&mut [Pod::from_bytes(&serialized(wish).ok()?)?]).ok()
}

impl Stream {
    pub fn connect(remote: OwnedFd, node: u32, mode: Mode) -> Result<Self> {
        pw::init();
        let main_loop = OwnLoop::new()?;
        let context = pw::context::Context::new(&main_loop.0).map_err(broken)?;
        let properties = pw::properties::properties! { "media.type" => "Video", "media.category" => "Capture", "media.role" => "Screen" };
        let stream = pw::stream::Stream::new(
            &context.connect_fd(remote, None).map_err(broken)?,
            "Wi-Fi Display",
            properties,
        )
        .map_err(broken)?;
        let news = Rc::<RefCell<News>>::default();
        let listener = stream
            .add_local_listener_with_user_data(news.clone())
            .state_changed(|_, news, _, state| match state {
                StreamState::Error(why) => news.borrow_mut().ending = Some(why),
                StreamState::Unconnected => {
                    news.borrow_mut().ending = Some("the desktop has closed it".into())
                }
                _ => {}
            })
            .param_changed(|stream, news, kind, value| {
                if let Some(format) = value.filter(|_| kind == ParamType::Format.as_raw()) {
                    let _ = news.borrow_mut().format.parse(format);
                    ask_for_crop(stream);
                }
            })
            .process(|stream, news| _ = news.borrow_mut().take_in(stream))
            .register();
        let (_listener, formats) = (listener.map_err(broken)?, formats(mode)?);
        let flags =
            StreamFlags::AUTOCONNECT | StreamFlags::MAP_BUFFERS | StreamFlags::DONT_RECONNECT;
        let formats = Pod::from_bytes(&formats).ok_or_else(|| broken("no format"))?;
        stream.connect(Direction::Input, Some(node), flags, &mut [formats]).map_err(broken)?;
        Ok(Self {
            _listener,
            stream,
            _context: context,
            main_loop,
            news,
            mode,
            black_at: Some(Instant::now() + FIRST_PATIENCE),
        })
    }
}

impl Capture<Picture> for Stream {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.main_loop.0.loop_().fd())
    }

    fn poll(&mut self, now: Instant) -> Result<Readiness> {
        self.main_loop.0.loop_().iterate(Duration::ZERO);
        let news = self.news.borrow();
        match &news.ending {
            Some(why) => Err(broken(why)),
            None if news.newest.is_some() || self.black_at.is_some_and(|at| at <= now) => {
                Ok(Readiness::Ready)
            }
            None => Ok(Readiness::Later(self.black_at)),
        }
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Picture>> {
        self.black_at = None;
        let mut news = self.news.borrow_mut();
        let agreed = Size::new(news.format.size().width, news.format.size().height);
        let size = if agreed.area() > 0 { agreed } else { self.mode.size() };
        let black = || Picture::from_bgrx(size, vec![0; size.area() as usize * 4]);
        Ok(Captured { frame: news.newest.take().map_or_else(black, Ok)?, at: now })
    }

    fn resume(&mut self, _: Instant) {
        let _ = self.stream.set_active(true);
    }

    fn pause(&mut self, _: Instant) {
        let _ = self.stream.set_active(false);
        self.main_loop.0.loop_().iterate(Duration::ZERO);
    }
}
