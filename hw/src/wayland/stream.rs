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
use pw::spa::pod::{Pod, Value, object, property};
use pw::spa::utils::{Direction, Fraction, Rectangle, SpaTypes};
use pw::stream::{StreamFlags, StreamListener, StreamRef, StreamState};
use wfd_protocol::format::{Mode, Size};

use crate::{Capture, Captured, Error, Picture, Pixels, Plane, Readiness, Result};

const POOL: usize = 5;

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
        // A buffer with no data only says that the pointer has moved.
        let has_data = |buffer: &mut pw::buffer::Buffer<'_>| {
            buffer
                .datas_mut()
                .first()
                .is_some_and(|data| data.chunk().size() > 0 && data.chunk().flags().is_empty())
        };
        let mut buffer = std::iter::from_fn(|| stream.dequeue_buffer())
            .filter_map(|mut buffer| has_data(&mut buffer).then_some(buffer))
            .last()?;
        let (data, size) = (
            &mut buffer.datas_mut()[0],
            Size::new(self.format.size().width, self.format.size().height),
        );
        let (offset, row) = (data.chunk().offset() as usize, size.width as usize * 4);
        let stride = usize::try_from(data.chunk().stride()).ok()?.max(row).max(1);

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

/// The fields drop in this order, as the library requires.
pub(super) struct Stream {
    _listener: StreamListener<Rc<RefCell<News>>>,
    stream: pw::stream::Stream,
    _context: pw::context::Context,
    main_loop: pw::main_loop::MainLoop,
    news: Rc<RefCell<News>>,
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
    Ok(PodSerializer::serialize(std::io::Cursor::new(Vec::new()), &Value::Object(formats))
        .map_err(broken)?
        .0
        .into_inner())
}

impl Stream {
    pub fn connect(remote: OwnedFd, node: u32, mode: Mode) -> Result<Self> {
        pw::init();
        let main_loop = pw::main_loop::MainLoop::new(None).map_err(broken)?;
        let context = pw::context::Context::new(&main_loop).map_err(broken)?;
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
            .param_changed(|_, news, kind, value| {
                if let Some(format) = value.filter(|_| kind == ParamType::Format.as_raw()) {
                    let _ = news.borrow_mut().format.parse(format);
                }
            })
            .process(|stream, news| _ = news.borrow_mut().take_in(stream))
            .register();
        let (_listener, formats) = (listener.map_err(broken)?, formats(mode)?);
        let flags =
            StreamFlags::AUTOCONNECT | StreamFlags::MAP_BUFFERS | StreamFlags::DONT_RECONNECT;
        let formats = Pod::from_bytes(&formats).ok_or_else(|| broken("no format"))?;
        stream.connect(Direction::Input, Some(node), flags, &mut [formats]).map_err(broken)?;
        Ok(Self { _listener, stream, _context: context, main_loop, news })
    }
}

impl Capture<Picture> for Stream {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.main_loop.loop_().fd())
    }

    fn poll(&mut self, _: Instant) -> Result<Readiness> {
        self.main_loop.loop_().iterate(Duration::ZERO);
        let news = self.news.borrow();
        news.ending.as_ref().map_or(
            Ok(if news.newest.is_some() { Readiness::Ready } else { Readiness::Later(None) }),
            |why| Err(broken(why)),
        )
    }

    fn take(&mut self, now: Instant) -> Result<Captured<Picture>> {
        Ok(Captured {
            frame: self
                .news
                .borrow_mut()
                .newest
                .take()
                .ok_or_else(|| broken("it has no picture"))?,
            at: now,
        })
    }

    fn resume(&mut self, _: Instant) {
        let _ = self.stream.set_active(true);
    }

    fn pause(&mut self, _: Instant) {
        let _ = self.stream.set_active(false);
        self.main_loop.loop_().iterate(Duration::ZERO);
    }
}
