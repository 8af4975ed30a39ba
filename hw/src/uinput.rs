//! Input through the kernel, as a keyboard, a pointer and a touch screen of our own making.

use std::io;

use evdev::uinput::VirtualDevice;
use evdev::{
    AbsInfo, AbsoluteAxisCode as Axis, AttributeSet, EventType, KeyCode, PropType,
    RelativeAxisCode as Wheel, UinputAbsSetup,
};
use wfd_protocol::uibc::{InputEvent, MAX_TOUCHES, Point, linux_key, us_key};

use crate::input::zoom_by_wheel;
use crate::{Error, Injector, InputTarget, Result};

/// By which a sink on the same machine knows not to send their events back.
pub(crate) const NAME: &str = "Wi-Fi Display";
const AXIS: u32 = 1 << 15;
const SHIFT: u8 = 0xe1;

/// `/dev/uinput`. The desktop spreads its places over all monitors, unless it is told to map the
/// devices to one.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Uinput;

fn refused(error: io::Error) -> Error {
    Error::new(
        format!("cannot make input devices with /dev/uinput: {error}"),
        "run `modprobe uinput`, and let this user write to that file",
    )
}

fn devices() -> io::Result<Devices> {
    let axis =
        |code, end: u32| UinputAbsSetup::new(code, AbsInfo::new(0, 0, end as i32 - 1, 0, 0, 0));
    let names = ["keyboard", "pointer", "touch screen"].map(|kind| format!("{NAME} {kind}"));
    let begin = |at: usize, keys: AttributeSet<KeyCode>| {
        VirtualDevice::builder()?.name(&names[at]).with_keys(&keys)
    };
    let with_place = |builder: evdev::uinput::VirtualDeviceBuilder<'_>| {
        builder
            .with_absolute_axis(&axis(Axis::ABS_X, AXIS))?
            .with_absolute_axis(&axis(Axis::ABS_Y, AXIS))?
            .build()
    };
    let pointer = begin(1, (0..5).map(button).collect())?.with_relative_axes(
        &[Wheel::REL_WHEEL, Wheel::REL_HWHEEL].into_iter().collect::<AttributeSet<_>>(),
    )?;
    let mut screen = begin(2, [KeyCode::BTN_TOUCH].into_iter().collect())?
        .with_properties(&[PropType::DIRECT].into_iter().collect::<AttributeSet<_>>())?;
    for (code, end) in [
        (Axis::ABS_MT_SLOT, MAX_TOUCHES.into()),
        (Axis::ABS_MT_TRACKING_ID, 1 << 16),
        (Axis::ABS_MT_POSITION_X, AXIS),
        (Axis::ABS_MT_POSITION_Y, AXIS),
    ] {
        screen = screen.with_absolute_axis(&axis(code, end))?;
    }
    let keyboard = begin(0, (0..=u8::MAX).filter_map(linux_key).map(KeyCode).collect())?.build()?;
    Ok(Devices {
        keyboard,
        pointer: with_place(pointer)?,
        screen: with_place(screen)?,
        place: Point { x: 0.5, y: 0.5 },
        fingers: 0,
    })
}

fn button(number: u8) -> KeyCode {
    KeyCode(KeyCode::BTN_LEFT.0 + u16::from(number))
}

impl InputTarget for Uinput {
    fn open(&self) -> Result<Box<dyn Injector>> {
        Ok(Box::new(devices().map_err(refused)?))
    }
}

struct Devices {
    keyboard: VirtualDevice,
    pointer: VirtualDevice,
    screen: VirtualDevice,
    place: Point,
    /// A bit for each that is down.
    fingers: u16,
}

impl Injector for Devices {
    fn inject(&mut self, event: InputEvent) -> Result<()> {
        let key = |code: KeyCode, is_down: bool| {
            evdev::InputEvent::new(EventType::KEY.0, code.0, is_down.into())
        };
        let axis = |code: Axis, value| evdev::InputEvent::new(EventType::ABSOLUTE.0, code.0, value);
        let place = |at: Point, codes: [Axis; 2]| {
            codes.into_iter().zip(at.pixel([AXIS; 2])).map(|(code, value)| axis(code, value as i32))
        };
        let (device, events): (_, Vec<_>) = match event {
            InputEvent::Key(usage, is_down) => (
                &mut self.keyboard,
                linux_key(usage).map(|code| key(KeyCode(code), is_down)).into_iter().collect(),
            ),
            // The kernel knows no layout, so the US one is assumed.
            InputEvent::Character(character, is_down) => {
                let Some((usage, shift)) = us_key(character) else { return Ok(()) };
                let keys = [
                    (shift && is_down).then_some((SHIFT, true)),
                    Some((usage, is_down)),
                    (shift && is_down).then_some((SHIFT, false)),
                ];
                return keys
                    .into_iter()
                    .flatten()
                    .try_for_each(|(usage, is_down)| self.inject(InputEvent::Key(usage, is_down)));
            }
            InputEvent::Button(number @ 0..5, is_down) => {
                (&mut self.pointer, vec![key(button(number), is_down)])
            }
            InputEvent::Scroll(right, up) => (
                &mut self.pointer,
                [(Wheel::REL_HWHEEL, right), (Wheel::REL_WHEEL, up)]
                    .map(|(code, notches)| {
                        evdev::InputEvent::new(EventType::RELATIVE.0, code.0, notches)
                    })
                    .into(),
            ),
            InputEvent::Motion(x, y) => {
                let moved =
                    |at: f64, by: i32, length: f64| (at + f64::from(by) / length).clamp(0.0, 1.0);
                return self.inject(InputEvent::Pointer(Point {
                    x: moved(self.place.x, x, 1920.0),
                    y: moved(self.place.y, y, 1080.0),
                }));
            }
            InputEvent::Pointer(at) => {
                self.place = at;
                (&mut self.pointer, place(at, [Axis::ABS_X, Axis::ABS_Y]).collect())
            }
            InputEvent::Touch(finger @ 0..MAX_TOUCHES, at) => {
                self.fingers = self.fingers & !(1 << finger) | u16::from(at.is_some()) << finger;
                let mut events = vec![
                    axis(Axis::ABS_MT_SLOT, finger.into()),
                    axis(Axis::ABS_MT_TRACKING_ID, at.map_or(-1, |_| finger.into())),
                ];
                events.extend(
                    at.into_iter().flat_map(|at| {
                        place(at, [Axis::ABS_MT_POSITION_X, Axis::ABS_MT_POSITION_Y])
                    }),
                );
                events.extend(
                    at.filter(|_| finger == 0)
                        .into_iter()
                        .flat_map(|at| place(at, [Axis::ABS_X, Axis::ABS_Y])),
                );
                events.push(key(KeyCode::BTN_TOUCH, self.fingers != 0));
                (&mut self.screen, events)
            }
            InputEvent::Zoom(at, factor) => return zoom_by_wheel(self, at, factor),
            _ => return Ok(()),
        };
        device.emit(&events).map_err(refused)
    }
}
