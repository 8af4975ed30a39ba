//! The exit statuses of wrong command lines.
#![cfg(feature = "cli")]

#[test]
fn wrong_usage_exits_with_2_and_shows_a_right_value() {
    for (arguments, hint) in
        [(["connect", "a:b"], "7236"), (["--transport", "quic"], "interleaved")]
    {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_wfd-sink"))
            .args(arguments)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(hint), "{output:?}");
    }
}
