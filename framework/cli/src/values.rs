//! Reading values as people type them.

use std::net::{Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

use wfd_protocol::rtsp::DEFAULT_PORT;
use wfd_protocol::{Failure, FailureKind, Step};

/// A value, or `auto`.
#[derive(Debug, Clone, Copy)]
pub struct Auto<T>(pub Option<T>);

impl<T: FromStr> FromStr for Auto<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        (!text.trim().eq_ignore_ascii_case("auto")).then(|| text.parse()).transpose().map(Self)
    }
}

/// Reads `90`, `1.5`, `90s`, `2 min` or `1h`.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = match unit {
        "ms" => 0.001,
        "" | "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        _ => f64::NAN,
    };
    let seconds = number.trim().replace(',', ".").parse().map(|number: f64| number * unit).ok();
    let seconds = seconds.filter(|seconds| (0.0..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds, such as 90, or 2m or 1h")
}

/// A host and a port: `tv.local`, `10.0.0.2:7236`, `fe80::1%wlan0`, `[::1]:7236`, `rtsp://host/…`.
/// The port is 7236 if it is left out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// Empty if only a port was given.
    pub host: String,
    /// The port.
    pub port: u16,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "give a host or an address, and a port up to 65535, such as 192.168.1.2:7236 or [::1]:7236";
        let text = text.trim();
        let text =
            text.split_once("://").map_or(text, |(_, rest)| rest.split('/').next().unwrap_or(rest));
        let is_ipv6 = |host: &str| {
            host.split('%').next().is_some_and(|host| host.parse::<Ipv6Addr>().is_ok())
        };
        let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((host, "")) => (host, None),
            Some((host, rest)) => (host, Some(rest.strip_prefix(':').ok_or(FORM)?)),
            None if is_ipv6(text) => (text, None),
            None if text.bytes().all(|byte| byte.is_ascii_digit()) => ("", Some(text)),
            None => text.split_once(':').map_or((text, None), |(host, port)| (host, Some(port))),
        };
        let is_name = host.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
        let port =
            port.map_or(Ok(DEFAULT_PORT), str::parse).ok().filter(|_| is_name || is_ipv6(host));
        Ok(Self { host: host.to_owned(), port: port.ok_or(FORM)? })
    }
}

impl Address {
    /// Looks the host up, IPv4 first, and gives at least one address. `default` stands in for a
    /// host that was left out.
    pub fn resolve(&self, default: &str) -> Result<Vec<SocketAddr>, Failure> {
        let host = if self.host.is_empty() { default } else { &self.host };
        let unknown = |why: &dyn std::fmt::Display| {
            let cause = format!("cannot find the host {host}: {why}");
            Failure::new(
                FailureKind::Network,
                Step::Start,
                cause,
                "check the name, or give an IP address",
            )
        };
        let mut found: Vec<_> =
            (host, self.port).to_socket_addrs().map_err(|error| unknown(&error))?.collect();
        found.sort_by_key(SocketAddr::is_ipv6);
        if found.is_empty() { Err(unknown(&"it has no address")) } else { Ok(found) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_people_type_them() {
        for (text, host, port) in [
            (" TV.local ", "TV.local", 7236),
            ("10.0.0.2:80", "10.0.0.2", 80),
            ("::1", "::1", 7236),
            ("[::1]", "::1", 7236),
            ("[fe80::1%wlan0]:9", "fe80::1%wlan0", 9),
            ("rtsp://tv:554/wfd1.0", "tv", 554),
            (":7000", "", 7000),
            ("7000", "", 7000),
        ] {
            assert_eq!(text.parse(), Ok(Address { host: host.into(), port }), "{text}");
        }
        assert!(
            ["", "tv:", "tv:70000", "a b", "[::1]7", "1:2:3"]
                .iter()
                .all(|text| text.parse::<Address>().is_err())
        );
    }

    #[test]
    fn durations_are_read_as_people_type_them() {
        let seconds = |text| parse_duration(text).ok().map(|duration| duration.as_secs_f64());
        assert_eq!(
            ["90", "1,5", "2 MIN", "1h", "250ms"].map(seconds),
            [90.0, 1.5, 120.0, 3600.0, 0.25].map(Some)
        );
        assert_eq!(["", "-1", "inf", "nan", "1e99", "3 days"].map(seconds), [None; 6]);
    }
}
