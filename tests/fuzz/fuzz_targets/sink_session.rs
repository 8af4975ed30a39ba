#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| wfd_tests::properties::session(
    wfd_tests::Side::Source,
    data
));
