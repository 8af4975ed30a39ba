//! A window, through SDL.

use std::env;
use std::sync::OnceLock;

use sdl2::event::{Event, WindowEvent};
use sdl2::keyboard::{Keycode, Mod, Scancode};
use sdl2::mouse::{Cursor, SystemCursor};
use sdl2::pixels::PixelFormatEnum;
use sdl2::rect::Rect;
use sdl2::render::{Texture, TextureCreator, WindowCanvas};
use sdl2::video::{self, FullscreenType};
use sdl2::{EventPump, VideoSubsystem};
use wfd_looper::Looper;
use wfd_protocol::format::{Mode, Size};
use wfd_protocol::uibc::Devices;

use crate::display::no_thread;
use crate::fitter::Placement;
use crate::window_input::WindowInput;
use crate::{
    Colour, Display, DisplayEvent, Error, Fitter, Monitor, Picture, Pixels, PlaneMut, Result,
    Screen, within_picture,
};

impl Display {
    /// Opens a resizable window, or one that covers the screen. Ctrl+Alt+F goes from one to the other.
    ///
    /// A process can have one at a time.
    pub fn window(title: &str, fullscreen: bool) -> Result<Self> {
        // SDL belongs for good to the thread that first used it.
        static THREAD: OnceLock<std::io::Result<Looper>> = OnceLock::new();
        let looper =
            THREAD.get_or_init(|| Looper::start("wfd-window")).as_ref().map_err(no_thread)?;
        let title = title.replace('\0', "");
        Self::on(looper, move || Window::open(&title, fullscreen))
    }
}

fn unavailable(error: impl std::fmt::Display) -> Error {
    let remedy = "run this in a graphical session, or use --display none";
    Error::new(format!("cannot open a window: {error}"), remedy)
}

fn undrawable(error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot draw in the window: {error}"), "check the graphics driver")
}

self_cell::self_cell!(
    struct OwnedTexture {
        owner: TextureCreator<video::WindowContext>,
        #[not_covariant]
        dependent: Texture,
    }
);

enum Output {
    /// The processor converts and scales, straight into memory that the X server shares. Without a
    /// GPU that is several times faster than OpenGL in software.
    Surface(video::Window),
    /// The GPU converts and scales.
    Renderer(WindowCanvas, Option<OwnedTexture>),
}

struct Window {
    cursor: Option<Cursor>,
    is_fullscreen: bool,
    output: Output,
    events: EventPump,
    video: VideoSubsystem,
    fitter: Fitter,
    last: Option<Picture>,
    title: String,
    /// Present while input goes to the source.
    input: Option<WindowInput>,
    #[cfg(feature = "x11")]
    outputs: Option<crate::x11::Outputs>,
}

impl Window {
    fn open(title: &str, fullscreen: bool) -> Result<Self> {
        sdl2::hint::set("SDL_NO_SIGNAL_HANDLERS", "1");
        sdl2::hint::set("SDL_RENDER_SCALE_QUALITY", "linear");
        sdl2::hint::set("SDL_TOUCH_MOUSE_EVENTS", "0");
        sdl2::hint::set("SDL_MOUSE_FOCUS_CLICKTHROUGH", "1");
        let sdl = sdl2::init().map_err(unavailable)?;
        let video = sdl.video().map_err(unavailable)?;
        let driver = video.current_video_driver();
        if ["offscreen", "dummy"].contains(&driver) && env::var_os("SDL_VIDEODRIVER").is_none() {
            return Err(unavailable("no X11 or Wayland display answers"));
        }
        let uses_surface = driver == "x11"
            && crate::render_nodes().is_empty()
            && env::var_os("SDL_RENDER_DRIVER").is_none();
        if uses_surface {
            sdl2::hint::set("SDL_FRAMEBUFFER_ACCELERATION", "0");
        }

        video.disable_screen_saver();
        let screen = video.display_bounds(0).map_err(unavailable)?;
        let width = (screen.width() * 2 / 3).clamp(320, 1280);
        // Covering the screen from the start needs no window manager.
        let (width, height) = if fullscreen { screen.size() } else { (width, width * 9 / 16) };
        let mut builder = video.window(title, width, height);
        builder.resizable().allow_highdpi();
        #[cfg(feature = "x11")]
        let outputs = (driver == "x11").then(crate::x11::Outputs::connect).flatten();
        let is_managed = true;
        #[cfg(feature = "x11")]
        let is_managed =
            outputs.as_ref().and_then(|outputs| outputs.has_window_manager()).unwrap_or(is_managed);
        if fullscreen {
            builder.position(screen.x(), screen.y());
            // SDL would wait 100 ms for the window manager's answer.
            is_managed.then(|| builder.fullscreen_desktop());
        }
        let window = builder.build().map_err(unavailable)?;
        sdl.mouse().show_cursor(!fullscreen);
        let output = match uses_surface {
            true => Output::Surface(window),
            false => Output::Renderer(window.into_canvas().build().map_err(unavailable)?, None),
        };
        Ok(Self {
            cursor: None,
            is_fullscreen: fullscreen,
            output,
            events: sdl.event_pump().map_err(unavailable)?,
            #[cfg(feature = "x11")]
            outputs,
            video,
            fitter: Fitter::default(),
            last: None,
            title: title.to_owned(),
            input: None,
        })
    }

    fn window(&mut self) -> &mut video::Window {
        match &mut self.output {
            Output::Surface(window) => window,
            Output::Renderer(canvas, _) => canvas.window_mut(),
        }
    }

    fn set_fullscreen(&mut self, fullscreen: bool) {
        let _ = self.window().set_fullscreen(if fullscreen {
            FullscreenType::Desktop
        } else {
            FullscreenType::Off
        });
        self.is_fullscreen = fullscreen;
        self.show_input();
    }

    /// The pointer is a cross while input goes to the source. In full screen the window manager's
    /// own shortcuts go there too.
    fn show_input(&mut self) {
        let (is_on, is_fullscreen) = (self.input.is_some(), self.is_fullscreen);
        self.cursor =
            Cursor::from_system(if is_on { SystemCursor::Crosshair } else { SystemCursor::Arrow })
                .ok()
                .inspect(Cursor::set);
        self.video.sdl().mouse().show_cursor(is_on || !is_fullscreen);
        self.window().set_keyboard_grab(is_on && is_fullscreen);
    }
}

fn draw_on_surface(
    window: &video::Window,
    events: &EventPump,
    fitter: &mut Fitter,
    picture: &Picture,
    changed: Option<std::ops::Range<u32>>,
) -> Result<()> {
    let mut surface = window.surface(events).map_err(undrawable)?;
    let format = surface.pixel_format_enum();
    if !matches!(format, PixelFormatEnum::RGB888 | PixelFormatEnum::ARGB8888) {
        return Err(Error::new(
            format!("the screen's pixels are {format:?}"),
            "run the X server at depth 24",
        ));
    }
    let (size, stride) = (Size::new(surface.width(), surface.height()), surface.pitch() as usize);
    let band = changed.map_or(Ok(None), |rows| picture.band(rows, size))?;
    let (top, picture, size) =
        band.as_ref().map_or((0, picture, size), |(top, band)| (*top, band, band.size()));
    surface.with_lock_mut(|data| {
        fitter.to_bgrx(picture, PlaneMut { data: &mut data[top * stride..], stride }, size)
    })?;
    surface
        .update_window_rects(&[Rect::new(0, top as i32, size.width, size.height)])
        .map_err(undrawable)
}

/// SDL takes a picture of more than 576 lines for BT.709, and a smaller one for BT.601.
fn sdl_knows_colour(size: Size, colour: Colour) -> bool {
    !colour.full_range && colour.bt601 == (size.height <= 576)
}

fn render(
    canvas: &mut WindowCanvas,
    texture: &mut Option<OwnedTexture>,
    fitter: &mut Fitter,
    picture: &Picture,
) -> Result<()> {
    let size = picture.size();
    let is_even = size.width.is_multiple_of(2) && size.height.is_multiple_of(2);
    let planes = match picture.pixels() {
        Pixels::I420(planes, colour) if is_even && sdl_knows_colour(size, *colour) => Some(planes),
        _ => None,
    };
    let format = if planes.is_some() { PixelFormatEnum::IYUV } else { PixelFormatEnum::RGB888 };
    let fits = |texture: &OwnedTexture| {
        let query = texture.with_dependent(|_, texture| texture.query());
        (query.format, Size::new(query.width, query.height)) == (format, size)
    };
    let current = match texture.take().filter(fits) {
        Some(current) => current,
        None => OwnedTexture::try_new(canvas.texture_creator(), |creator| {
            creator.create_texture_streaming(format, size.width, size.height).map_err(undrawable)
        })?,
    };
    let (width, height) = canvas.output_size().map_err(undrawable)?;
    let at = Placement::of(picture.shape(), Size::new(width, height));
    canvas.clear();
    texture.insert(current).with_dependent_mut(|_, texture| {
        if let Some([y, u, v]) = planes {
            let rows = |plane: &crate::Plane, count: u32| {
                plane.data.slice(..plane.stride * count as usize)
            };
            let [luma, blue, red] =
                [rows(y, size.height), rows(u, size.height / 2), rows(v, size.height / 2)];
            texture
                .update_yuv(None, &luma, y.stride, &blue, u.stride, &red, v.stride)
                .map_err(undrawable)?;
        } else {
            let square = picture.clone().shown_as(size);
            let fill =
                |data: &mut [u8], stride| fitter.to_bgrx(&square, PlaneMut { data, stride }, size);
            texture.with_lock(None, fill).map_err(undrawable)??;
        }
        canvas
            .copy(
                texture,
                None,
                Rect::new(at.left as i32, at.top as i32, at.size.width, at.size.height),
            )
            .map_err(undrawable)
    })?;
    canvas.present();
    Ok(())
}

impl Screen for Window {
    fn show(&mut self, picture: &Picture) -> Result<()> {
        let changed =
            self.last.replace(picture.clone()).and_then(|last| picture.rows_unlike(&last));
        if changed.as_ref().is_some_and(|rows| rows.is_empty()) {
            return Ok(());
        }
        match &mut self.output {
            Output::Surface(window) => {
                draw_on_surface(window, &self.events, &mut self.fitter, picture, changed)
            }
            Output::Renderer(canvas, texture) => render(canvas, texture, &mut self.fitter, picture),
        }
    }

    fn poll(&mut self) -> Result<Vec<DisplayEvent>> {
        let (mut is_exposed, mut events) = (false, Vec::new());
        while let Some(event) = self.events.poll_event() {
            let (is_windowed, is_local) = (!self.is_fullscreen, self.input.is_none());
            match event {
                Event::Quit { .. } => events.push(DisplayEvent::Closed),
                Event::Window {
                    win_event: WindowEvent::Exposed | WindowEvent::SizeChanged(..),
                    ..
                } => is_exposed = true,
                Event::KeyDown { scancode: Some(Scancode::F), keymod, repeat: false, .. }
                    if keymod.contains(Mod::LCTRLMOD | Mod::LALTMOD) =>
                {
                    self.set_fullscreen(is_windowed)
                }
                Event::KeyDown { keycode: Some(key), repeat: false, .. } if is_local => match key {
                    Keycode::F11 | Keycode::ESCAPE => {
                        self.set_fullscreen(is_windowed && key == Keycode::F11)
                    }
                    _ => events.extend(
                        u8::try_from(key.into_i32())
                            .ok()
                            .map(|typed| DisplayEvent::Typed(typed.into())),
                    ),
                },
                event => {
                    let (width, height) = self.window().size();
                    if let Some((input, picture)) = self.input.as_mut().zip(self.last.as_ref()) {
                        let window = Size::new(width, height);
                        events.extend(input.translate(event, window).into_iter().map(|own| {
                            DisplayEvent::Input(within_picture(own, picture.shape(), window))
                        }));
                    }
                }
            }
        }
        if let Some(picture) = self.last.take_if(|_| is_exposed) {
            self.show(&picture)?;
        }
        Ok(events)
    }

    fn send_input(&mut self, is_on: bool) {
        self.input = is_on.then(WindowInput::default);
        let title = format!(
            "{}{}",
            self.title,
            if is_on { " (input goes to the source; Ctrl+Alt+F for full screen)" } else { "" }
        );
        let _ = self.window().set_title(&title);
        self.show_input();
    }

    fn monitor(&mut self) -> Monitor {
        let index = self.window().display_index().unwrap_or(0);
        let known = None;
        #[cfg(feature = "x11")]
        let known = known.or_else(|| {
            let bounds = self.video.display_bounds(index).ok()?;
            self.outputs.as_ref()?.monitor_at(bounds.x(), bounds.y())
        });
        let mut monitor: Monitor = known.or_else(Monitor::only_connected).unwrap_or_default();
        monitor.native = monitor.native.or_else(|| {
            let mode = self.video.desktop_display_mode(index).ok()?;
            let rate = if mode.refresh_rate > 0 { mode.refresh_rate as u32 } else { 60 };
            Some(Mode::progressive(mode.w as u32, mode.h as u32, rate))
        });
        Monitor { input: Devices { gesture: false, ..Devices::ALL }, ..monitor }
    }
}
