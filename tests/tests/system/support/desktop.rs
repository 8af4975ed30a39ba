//! An X server and a sound server.

use x11rb::connection::Connection;
use x11rb::protocol::xproto::{
    ChangeWindowAttributesAux, ConnectionExt, CreateWindowAux, ImageFormat, WindowClass,
};
use x11rb::rust_connection::RustConnection;

use super::judge::{Rgb, is_near};
use super::{Process, Scene, eventually, until};

pub struct Screen {
    pub server: RustConnection,
    pub root: u32,
    pub process: Process,
}

impl Scene {
    /// Starts a screen, and makes it the display of programs that are started from now on.
    pub fn screen(&mut self, size: &str) -> Screen {
        let process =
            self.start(&format!("Xvfb -displayfd 1 -nolisten tcp -screen 0 {size}x24 2>/dev/null"));
        let name = format!(":{}", process.wait_for(""));
        let (server, screen) = x11rb::connect(Some(&name)).unwrap();
        self.environment.push(("DISPLAY", name));
        Screen { root: server.setup().roots[screen].root, server, process }
    }

    /// Starts a sound server with the outputs `first`, which is the default, and `second`.
    pub fn sound_server(&self) -> Process {
        let null = |name| format!("-L 'module-null-sink sink_name={name} rate=48000 norewinds=1'");
        let socket = format!(
            "-L 'module-native-protocol-unix auth-anonymous=1 socket={}'",
            self.path("pulse.socket").display()
        );
        let server = self.start(&format!(
            "pulseaudio -n --exit-idle-time=-1 --use-pid-file=no {} {} {socket}",
            null("first"),
            null("second")
        ));
        eventually(|| {
            self.command("pactl set-default-sink first")
                .output()
                .unwrap()
                .status
                .success()
                .then_some(())
                .ok_or_else(|| server.log())
        });
        server
    }
}

impl Screen {
    /// Covers a rectangle with a window of one colour, and returns the window.
    pub fn paint(&self, [x, y, width, height]: [u16; 4], [red, green, blue]: Rgb) -> u32 {
        let window = self.server.generate_id().unwrap();
        let look =
            CreateWindowAux::new().background_pixel(u32::from_be_bytes([0, red, green, blue]));
        self.server
            .create_window(
                0,
                window,
                self.root,
                x as i16,
                y as i16,
                width,
                height,
                0,
                WindowClass::INPUT_OUTPUT,
                0,
                &look,
            )
            .unwrap();
        self.server.map_window(window).unwrap().check().unwrap();
        window
    }

    /// Makes the pointer a magenta square of 16 pixels, and puts its top left corner here.
    pub fn show_pointer(&self, x: i16, y: i16) {
        let [shape, pen, cursor] = [(); 3].map(|()| self.server.generate_id().unwrap());
        self.server.create_pixmap(1, shape, self.root, 16, 16).unwrap();
        self.server
            .create_gc(pen, shape, &x11rb::protocol::xproto::CreateGCAux::new().foreground(1))
            .unwrap();
        let whole = x11rb::protocol::xproto::Rectangle { x: 0, y: 0, width: 16, height: 16 };
        self.server.poly_fill_rectangle(shape, pen, &[whole]).unwrap();
        self.server.create_cursor(cursor, shape, shape, !0, 0, !0, 0, 0, 0, 0, 0).unwrap();
        self.server
            .change_window_attributes(self.root, &ChangeWindowAttributesAux::new().cursor(cursor))
            .unwrap();
        self.server.warp_pointer(0_u32, self.root, 0, 0, 0, 0, x, y).unwrap().check().unwrap();
    }

    pub fn pixel(&self, x: i16, y: i16) -> Rgb {
        let bgrx = self
            .server
            .get_image(ImageFormat::Z_PIXMAP, self.root, x, y, 1, 1, !0)
            .unwrap()
            .reply()
            .unwrap()
            .data;
        [bgrx[2], bgrx[1], bgrx[0]]
    }

    #[track_caller]
    pub fn wait_for(&self, x: i16, y: i16, colour: Rgb) {
        until(|| (self.pixel(x, y), colour), |(seen, _)| is_near(*seen, colour));
    }
}
