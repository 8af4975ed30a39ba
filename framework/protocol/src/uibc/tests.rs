use super::InputEvent::*;
use super::*;
use crate::format::Size;

const SIZE: Size = Size::new(1280, 720);

fn ends(agreed: Capability) -> (Writer, Reader) {
    let (mut writer, mut reader) = (Writer::default(), Reader::default());
    writer.set_size(SIZE);
    reader.configure(agreed, SIZE);
    assert!(
        writer.begin(agreed).iter().all(|descriptor| reader.read(descriptor).unwrap().is_empty())
    );
    (writer, reader)
}

fn at(x: i32, y: i32) -> Point {
    Point::of_pixel([x, y], [SIZE.width, SIZE.height])
}

const ONLY_GENERIC: Capability = Capability {
    generic: Devices::ALL,
    hidc: Devices {
        keyboard: false,
        mouse: false,
        single_touch: false,
        multi_touch: false,
        gesture: false,
    },
    port: None,
};

#[test]
fn generic_packets_are_as_other_devices_write_them() {
    let (mut writer, mut reader) = ends(ONLY_GENERIC);
    for (event, bytes) in [
        (Pointer(at(640, 360)), &b"\0\0\0\x0e\x02\0\x06\x01\0\x02\x80\x01\x68\0"[..]),
        (Button(0, true), b"\0\0\0\x0e\0\0\x06\x01\0\x02\x80\x01\x68\0"),
        (Character(b'a', true), b"\0\0\0\x0c\x03\0\x05\0\0a\0\0"),
        (Zoom(at(640, 360), 1.5), b"\0\0\0\x0e\x05\0\x06\x02\x80\x01\x68\x01\x80\0"),
        (Scroll(0, 3), b"\0\0\0\x0a\x06\0\x02\x60\x03\0"),
        (Scroll(-1, 0), b"\0\0\0\x0a\x07\0\x02\x60\x01\0"),
        (Rotate(-0.25), b"\0\0\0\x0a\x08\0\x02\xff\xc0\0"),
    ] {
        assert_eq!(
            (writer.write(event), reader.read(bytes)),
            (vec![bytes.into()], Ok(vec![event]))
        );
    }
    assert_eq!(reader.release_all(), [Character(b'a', false), Button(0, false)]);
}

#[test]
fn a_time_stamp_long_padding_and_reports_without_a_descriptor_are_taken() {
    let mut reader = ends(ONLY_GENERIC).1;
    assert_eq!(
        reader.read(b"\x10\0\0\x14\x12\x34\x03\0\x05\0\0a\0\0\0\0\0\0\0\0"),
        Ok(vec![Character(b'a', true)])
    );
    assert_eq!(
        reader.read(b"\0\x01\0\x12\x01\0\0\0\x08\x02\0\x04\0\0\0\0\0\0"),
        Ok(vec![Key(0xe1, true), Key(4, true)])
    );
    assert_eq!(
        reader.read(b"\0\x01\0\x0c\x01\x01\0\0\x03\x01\x05\xfd"),
        Ok(vec![Motion(5, -3), Button(0, true)])
    );
    assert_eq!(take_packet(&mut b"\x10\0\0\x05\0"[..].into()), Some(Err(Malformed::Length)));
}

#[test]
fn keys_buttons_and_fingers_come_through_hidc_as_they_went_in() {
    let (mut writer, mut reader) = ends(Capability { hidc: Devices::ALL, ..ONLY_GENERIC });
    let snapped = |event| {
        let snap = |point: Point| {
            Point::of_pixel(point.pixel([1280, 720]).map(|value| value as i32), [1280, 720])
        };
        match event {
            Pointer(point) => Pointer(snap(point)),
            Touch(finger, point) => Touch(finger, point.map(snap)),
            other => other,
        }
    };
    let script = [
        Pointer(at(1279, 0)),
        Key(0xe6, true),
        Key(0x87, true),
        Key(0xe6, false),
        Button(1, true),
        Scroll(2, -3),
    ];
    for event in script.into_iter().chain([
        Touch(0, Some(at(1, 2))),
        Touch(1, Some(at(700, 719))),
        Touch(0, None),
        Touch(1, Some(at(5, 5))),
    ]) {
        let events: Vec<_> = writer
            .write(event)
            .iter()
            .flat_map(|packet| reader.read(packet).unwrap())
            .map(snapped)
            .collect();
        assert_eq!(events, [event]);
    }
    assert_eq!(reader.release_all(), [Button(1, false), Key(0x87, false), Touch(1, None)]);
}

#[test]
fn the_capability_is_read_loosely_and_written_strictly() {
    let windows = Capability::parse(
        "input_category_list=HIDC; hidc_cap_list=Keyboard/USB,Joystick/BT, mouse/BT;port=41010",
    );
    assert_eq!(
        windows.to_string(),
        "input_category_list=HIDC;generic_cap_list=none;hidc_cap_list=Keyboard/USB, Mouse/USB;port=41010"
    );
    assert_eq!(Capability::parse("none").to_string(), "none");
}

#[test]
fn every_ascii_key_has_a_place_and_no_key_gives_orders_to_the_kernel() {
    assert!((b' '..=b'~').all(|character| {
        us_key(character)
            .is_some_and(|(usage, shift)| us_character(usage, shift) == Some(character))
    }));
    assert_eq!(
        [0x04, 0x28, 0x45, 0x52, 0x64, 0xe1].map(linux_key),
        [30, 28, 88, 103, 86, 42].map(Some)
    );
    assert_eq!([99, 116].map(usage_of_linux_key), [None; 2]);
}
