//! Keys by position: HID usages, Linux's codes, and the characters of the US layout.

pub(super) const MODIFIERS: u8 = 0xe0;

/// From usage 4 on. Print Screen is left out, since with Alt it would give orders to the kernel,
/// and so is the power key.
const LINUX: [u8; 112] = [
    30, 48, 46, 32, 18, 33, 34, 35, 23, 36, 37, 38, 50, 49, 24, 25, 16, 19, 31, 20, 22, 47, 17, 45,
    21, 44, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 28, 1, 14, 15, 57, 12, 13, 26, 27, 43, 43, 39, 40, 41,
    51, 52, 53, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 87, 88, 0, 70, 119, 110, 102, 104, 111,
    107, 109, 106, 105, 108, 103, 69, 98, 55, 74, 78, 96, 79, 80, 81, 75, 76, 77, 71, 72, 73, 82,
    83, 86, 127, 0, 117, 183, 184, 185, 186, 187, 188, 189, 190, 191, 192, 193, 194,
];
/// Sound keys, those of Japanese, Korean and Brazilian keyboards, and the modifiers.
const LINUX_OTHERS: [(u8, &[u8]); 4] = [
    (0x7f, &[113, 115, 114]),
    (0x87, &[89, 93, 124, 92, 94]),
    (0x90, &[122, 123]),
    (MODIFIERS, &[29, 42, 56, 125, 97, 54, 100, 126]),
];

/// From usage 4 on, without and with Shift.
const US: [&[u8; 53]; 2] = [
    b"abcdefghijklmnopqrstuvwxyz1234567890\r\x1b\x08\t -=[]\\\\;'`,./",
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZ!@#$%^&*()\r\x1b\x08\t _+{}||:\"~<>?",
];
const DELETE: (u8, u8) = (0x4c, 0x7f);

/// The Linux key code of a HID usage. An X11 key code is 8 more.
pub fn linux_key(usage: u8) -> Option<u16> {
    let mut tables = [(4, &LINUX[..])].into_iter().chain(LINUX_OTHERS);
    tables
        .find_map(|(first, codes)| codes.get(usize::from(usage.checked_sub(first)?)))
        .map(|code| u16::from(*code))
        .filter(|code| *code != 0)
}

/// The HID usage of a Linux key code.
pub fn usage_of_linux_key(code: u16) -> Option<u8> {
    (0..=u8::MAX).find(|usage| linux_key(*usage) == Some(code))
}

/// The ASCII character of a key on a US keyboard.
pub fn us_character(usage: u8, is_shifted: bool) -> Option<u8> {
    US[usize::from(is_shifted)]
        .get(usize::from(usage.checked_sub(4)?))
        .copied()
        .or((usage == DELETE.0).then_some(DELETE.1))
}

/// The key of an ASCII character on a US keyboard, and whether it takes Shift.
pub fn us_key(character: u8) -> Option<(u8, bool)> {
    let character = if character == b'\n' { b'\r' } else { character };
    [false, true].into_iter().find_map(|shift| {
        (0..=DELETE.0)
            .find(|usage| us_character(*usage, shift) == Some(character))
            .map(|usage| (usage, shift))
    })
}
