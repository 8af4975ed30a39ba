//! The keyboards, mice and touch screens of a console, which come and go.

use std::collections::HashMap;
use std::path::PathBuf;

use evdev::{AbsoluteAxisCode as Axis, EventSummary, KeyCode, PropType, RelativeAxisCode as Wheel};
use wfd_protocol::uibc::{
    Devices, InputEvent, MAX_TOUCHES, Point, us_character, usage_of_linux_key,
};

const SHIFTS: [u8; 2] = [0xe1, 0xe5];
/// Ctrl, Alt and F, by their positions.
const LOCAL_KEYS: [u8; 3] = [0xe0, 0xe2, 0x09];

#[derive(Clone, Copy, Default)]
struct Contact {
    at: Point,
    is_down: bool,
    has_changed: bool,
}

struct Device {
    device: evdev::Device,
    /// The least value and the number of values of each absolute axis.
    ranges: HashMap<u16, (i32, f64)>,
    is_multi_touch: bool,
    /// The releases that it still owes.
    owed: Vec<InputEvent>,
    slot: usize,
    contacts: [Contact; MAX_TOUCHES as usize],
}

impl Device {
    /// Touch pads are left out, since they need gestures read from them.
    fn open(path: &PathBuf) -> Option<Self> {
        let device = evdev::Device::open(path).ok().filter(|device| {
            !device.name().is_some_and(|name| name.starts_with(crate::uinput::NAME))
        })?;
        device.set_nonblocking(true).ok()?;
        let range = |(code, info): (Axis, evdev::AbsInfo)| {
            (code.0, (info.minimum(), f64::from(info.maximum()) - f64::from(info.minimum()) + 1.0))
        };
        let ranges: HashMap<_, _> = device.get_absinfo().into_iter().flatten().map(range).collect();
        let is_multi_touch = ranges.contains_key(&Axis::ABS_MT_POSITION_X.0);
        let this = Self {
            device,
            ranges,
            is_multi_touch,
            owed: Vec::new(),
            slot: 0,
            contacts: Default::default(),
        };
        let is_pad = this.has(KeyCode::BTN_TOOL_FINGER)
            && !this.device.properties().contains(PropType::DIRECT);
        (!is_pad
            && [KeyCode::KEY_A, KeyCode::BTN_LEFT, KeyCode::BTN_TOUCH]
                .into_iter()
                .any(|key| this.has(key)))
        .then_some(this)
    }

    fn has(&self, key: KeyCode) -> bool {
        self.device.supported_keys().is_some_and(|keys| keys.contains(key))
    }

    fn follow_axis(&mut self, code: Axis, value: i32) {
        let share = self.ranges.get(&code.0).map_or(0.0, |(least, count)| {
            ((f64::from(value) - f64::from(*least) + 0.5) / count).clamp(0.0, 1.0)
        });
        match (code, self.is_multi_touch, self.contacts.get_mut(self.slot)) {
            (Axis::ABS_MT_SLOT, ..) => return self.slot = value as usize,
            (Axis::ABS_MT_TRACKING_ID, _, Some(contact)) => contact.is_down = value >= 0,
            (Axis::ABS_MT_POSITION_X, _, Some(contact)) | (Axis::ABS_X, false, Some(contact)) => {
                contact.at.x = share
            }
            (Axis::ABS_MT_POSITION_Y, _, Some(contact)) | (Axis::ABS_Y, false, Some(contact)) => {
                contact.at.y = share
            }
            _ => return,
        }
        self.contacts[self.slot].has_changed = true;
    }

    fn read(&mut self, events: &mut Vec<InputEvent>) -> std::io::Result<()> {
        let known = events.len();
        let fetched: Vec<_> = self.device.fetch_events()?.collect();
        for event in fetched {
            match event.destructure() {
                EventSummary::Key(_, KeyCode::BTN_TOUCH, value) if !self.is_multi_touch => {
                    self.contacts[0] =
                        Contact { is_down: value != 0, has_changed: true, ..self.contacts[0] };
                }
                EventSummary::Key(_, code, value @ 0..2) => {
                    events.extend(match code.0.wrapping_sub(KeyCode::BTN_LEFT.0) {
                        button @ 0..5 => Some(InputEvent::Button(button as u8, value == 1)),
                        _ => usage_of_linux_key(code.0)
                            .map(|usage| InputEvent::Key(usage, value == 1)),
                    })
                }
                EventSummary::RelativeAxis(_, Wheel::REL_X, value) => {
                    events.push(InputEvent::Motion(value, 0))
                }
                EventSummary::RelativeAxis(_, Wheel::REL_Y, value) => {
                    events.push(InputEvent::Motion(0, value))
                }
                EventSummary::RelativeAxis(_, Wheel::REL_WHEEL, value) => {
                    events.push(InputEvent::Scroll(0, value))
                }
                EventSummary::RelativeAxis(_, Wheel::REL_HWHEEL, value) => {
                    events.push(InputEvent::Scroll(value, 0))
                }
                EventSummary::AbsoluteAxis(_, code, value) => self.follow_axis(code, value),
                EventSummary::Synchronization(..) => {
                    let is_screen = self.has(KeyCode::BTN_TOUCH);
                    for (finger, contact) in
                        (0..).zip(&mut self.contacts).filter(|(_, contact)| contact.has_changed)
                    {
                        contact.has_changed = false;
                        events.push(if is_screen {
                            InputEvent::Touch(finger, contact.is_down.then_some(contact.at))
                        } else {
                            InputEvent::Pointer(contact.at)
                        });
                    }
                }
                _ => {}
            }
        }
        for event in &events[known..] {
            let release = match *event {
                InputEvent::Key(usage, _) => InputEvent::Key(usage, false),
                InputEvent::Button(button, _) => InputEvent::Button(button, false),
                InputEvent::Touch(finger, _) => InputEvent::Touch(finger, None),
                _ => continue,
            };
            self.owed.retain(|owed| *owed != release);
            self.owed.extend((release != *event).then_some(release));
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct ConsoleInput {
    /// `None` for a device that is of no use.
    devices: HashMap<PathBuf, Option<Device>>,
    keys: Vec<u8>,
    is_wanted: bool,
    is_grabbed: bool,
    /// Whether the user has taken the devices back, which a source cannot undo.
    is_held_back: bool,
}

impl ConsoleInput {
    /// Looks for new devices, and returns the kinds that there are.
    pub fn rescan(&mut self) -> Devices {
        let paths: Vec<PathBuf> = std::fs::read_dir("/dev/input")
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect();
        // One that is in use goes when it fails to be read, and lets go of what it held.
        self.devices.retain(|path, device| device.is_some() || paths.contains(path));
        // One that cannot be opened is tried again, since its permissions are set a moment after it appears.
        for path in paths.into_iter().filter(|path| {
            path.to_string_lossy().contains("event") && std::fs::File::open(path).is_ok()
        }) {
            self.devices.entry(path).or_insert_with_key(Device::open);
        }
        self.grab(self.is_wanted);
        let has = |key| self.devices.values().flatten().any(|device| device.has(key));
        let multi_touch = has(KeyCode::BTN_TOUCH);
        Devices {
            keyboard: has(KeyCode::KEY_A),
            mouse: has(KeyCode::BTN_LEFT),
            single_touch: multi_touch,
            multi_touch,
            gesture: false,
        }
    }

    /// While input goes to the source, it must not also be typed at the console.
    pub fn grab(&mut self, is_wanted: bool) {
        let is_grabbed = is_wanted && !self.is_held_back;
        (self.is_wanted, self.is_grabbed) = (is_wanted, is_grabbed);
        self.devices
            .values_mut()
            .flatten()
            .for_each(|own| drop(if is_grabbed { own.device.grab() } else { own.device.ungrab() }));
    }

    /// What has happened since the last call. Ctrl+Alt+F gives the devices to the console, or back.
    pub fn read(&mut self) -> Vec<InputEvent> {
        let (mut raw, mut events) = (Vec::new(), Vec::new());
        self.devices.retain(|_, device| {
            let Some(device) = device else { return true };
            let is_there = device
                .read(&mut raw)
                .err()
                .is_none_or(|error| error.kind() == std::io::ErrorKind::WouldBlock);
            raw.extend(device.owed.extract_if(.., |_| !is_there));
            is_there
        });
        for event in raw {
            events.extend(self.is_grabbed.then_some(event));
            let InputEvent::Key(usage, is_down) = event else { continue };
            self.keys.retain(|key| *key != usage);
            self.keys.extend(is_down.then_some(usage));
            if is_down && LOCAL_KEYS.iter().all(|key| self.keys.contains(key)) {
                events.pop_if(|last| *last == event);
                events.extend(self.keys.drain(..).map(|key| InputEvent::Key(key, false)));
                events.extend(
                    self.devices.values_mut().flatten().flat_map(|device| device.owed.drain(..)),
                );
                self.is_held_back ^= self.is_wanted;
                self.grab(self.is_wanted);
                break;
            }
            let character = us_character(usage, SHIFTS.iter().any(|key| self.keys.contains(key)))
                .filter(|own| self.is_grabbed && is_down && !own.is_ascii_control());
            events.extend(
                character.into_iter().flat_map(|own| {
                    [true, false].map(|is_down| InputEvent::Character(own, is_down))
                }),
            );
        }
        events
    }
}
