//! In the lab's guest, with a sink on the console and a source that allows input: gives our sink's
//! HID descriptors and reports to the kernel, and reads what comes out of the source's devices.

use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use evdev::{AbsoluteAxisCode as Axis, EventSummary, KeyCode};
use wfd_protocol::uibc::{Capability, Devices, InputEvent, Point, Writer};

const CREATE: u32 = 11;
const INPUT: u32 = 12;
const GET_REPORT: u8 = 9;
const GET_REPORT_REPLY: u32 = 10;

/// A packet's type of device, and its descriptor or report.
fn unwrap(packet: &[u8]) -> (u8, &[u8]) {
    (packet[5], &packet[9..][..u16::from_be_bytes([packet[7], packet[8]]).into()])
}

fn create(descriptor: &[u8]) -> File {
    let mut uhid = File::options().read(true).write(true).open("/dev/uhid").unwrap();
    let mut request = [&CREATE.to_ne_bytes()[..], b"lab"].concat();
    request.resize(4 + 256, 0);
    request.extend(
        [&(descriptor.len() as u16).to_ne_bytes()[..], &3_u16.to_ne_bytes(), &[0; 16], descriptor]
            .concat(),
    );
    uhid.write_all(&request).unwrap();
    let (mut requests, mut request) = (uhid.try_clone().unwrap(), [0; 4380]);
    // The driver asks for the most contacts, and can do without an answer.
    std::thread::spawn(move || {
        while requests.read(&mut request).is_ok() {
            if request[0] == GET_REPORT {
                requests
                    .write_all(
                        &[
                            &GET_REPORT_REPLY.to_ne_bytes()[..],
                            &request[4..8],
                            &5_u16.to_ne_bytes(),
                            &[0; 2],
                        ]
                        .concat(),
                    )
                    .unwrap();
            }
        }
    });
    uhid
}

fn find(name: &str) -> Option<evdev::Device> {
    evdev::enumerate()
        .map(|(_, device)| device)
        .find(|device| device.name() == Some(name))
        .inspect(|device| device.set_nonblocking(true).unwrap())
}

fn main() {
    let mut writer = Writer::default();
    let descriptors = writer.begin(Capability { hidc: Devices::ALL, ..Capability::default() });
    let devices: Vec<(u8, File)> = descriptors
        .iter()
        .map(|packet| unwrap(packet))
        .map(|(kind, descriptor)| (kind, create(descriptor)))
        .collect();
    let mut act = |event| {
        for packet in writer.write(event) {
            let (kind, report) = unwrap(&packet);
            let mut uhid = &devices.iter().find(|device| device.0 == kind).unwrap().1;
            uhid.write_all(
                &[&INPUT.to_ne_bytes()[..], &(report.len() as u16).to_ne_bytes(), report].concat(),
            )
            .unwrap();
        }
        std::thread::sleep(Duration::from_millis(30));
    };
    let finger = |number, x| InputEvent::Touch(number, Some(Point { x, y: 0.5 }));
    let script = [
        finger(0, 0.45),
        finger(1, 0.55),
        finger(0, 0.25),
        finger(1, 0.75),
        InputEvent::Touch(0, None),
        InputEvent::Touch(1, None),
    ];
    let clicks = [
        InputEvent::Key(4, true),
        InputEvent::Key(4, false),
        InputEvent::Button(1, true),
        InputEvent::Button(1, false),
    ];

    // The sink notices new devices every two seconds, and then tells the source.
    let (limit, mut seen) = (Instant::now() + Duration::from_secs(90), Vec::new());
    while Instant::now() < limit {
        let mut made: Vec<_> = ["touch screen", "keyboard", "pointer"]
            .iter()
            .filter_map(|kind| find(&format!("Wi-Fi Display {kind}")))
            .collect();
        script.into_iter().chain(clicks).for_each(&mut act);
        std::thread::sleep(Duration::from_secs(1));
        let describe = |event: evdev::InputEvent| match event.destructure() {
            EventSummary::Key(
                _,
                code @ (KeyCode::KEY_A | KeyCode::BTN_RIGHT | KeyCode::BTN_TOUCH),
                value,
            ) => Some(format!("{code:?}={value}")),
            EventSummary::AbsoluteAxis(_, Axis::ABS_MT_TRACKING_ID, id) => Some(format!("id={id}")),
            EventSummary::AbsoluteAxis(_, Axis::ABS_MT_POSITION_X, x) => {
                Some(format!("x={:.2}", f64::from(x) / 32768.0))
            }
            _ => None,
        };
        seen = made
            .iter_mut()
            .flat_map(|device| {
                device.fetch_events().into_iter().flatten().filter_map(describe).collect::<Vec<_>>()
            })
            .collect();
        if seen.join(" ")
            == "id=0 x=0.45 BTN_TOUCH=1 id=1 x=0.55 x=0.25 x=0.75 id=-1 id=-1 BTN_TOUCH=0 KEY_A=1 KEY_A=0 BTN_RIGHT=1 BTN_RIGHT=0"
        {
            return println!("the gesture, the key and the click came through");
        }
    }
    panic!("what came was {seen:?}");
}
