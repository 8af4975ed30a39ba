//! Requests and responses, and writing them.

use std::fmt;

use bytes::Bytes;

use crate::params::Parameters;
use crate::text::{printable, quoted};

pub(crate) const VERSION: &str = "RTSP/1.0";

/// A response's status code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Status(pub u16);

macro_rules! statuses {
    ($($code:literal $name:ident $phrase:literal,)*) => {
        impl Status {
            $(#[doc = concat!(stringify!($code), " ", $phrase)] pub const $name: Self = Self($code);)*

            fn phrase(self) -> &'static str {
                match self.0 {
                    $($code => $phrase,)*
                    _ => "Error",
                }
            }
        }
    };
}

statuses! {
    200 OK "OK",
    303 SEE_OTHER "See Other",
    400 BAD_REQUEST "Bad Request",
    405 METHOD_NOT_ALLOWED "Method Not Allowed",
    413 TOO_LARGE "Request Entity Too Large",
    415 UNSUPPORTED_MEDIA "Unsupported Media Type",
    454 SESSION_NOT_FOUND "Session Not Found",
    455 WRONG_STATE "Method Not Valid in This State",
    461 UNSUPPORTED_TRANSPORT "Unsupported Transport",
    462 UNREACHABLE "Destination Unreachable",
    500 INTERNAL_ERROR "Internal Server Error",
    505 UNSUPPORTED_VERSION "RTSP Version Not Supported",
    551 UNSUPPORTED_OPTION "Option Not Supported",
}

/// The first line of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StartLine {
    /// A request.
    Request {
        /// The method, in upper case.
        method: String,
        /// The URI.
        uri: String,
        /// The protocol and its version, in upper case.
        version: String,
    },
    /// A response.
    Response {
        /// The status code.
        status: Status,
        /// The reason phrase.
        phrase: String,
    },
}

impl fmt::Display for StartLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request { method, uri, version } => write!(f, "{method} {uri} {version}"),
            Self::Response { status, phrase } => write!(f, "{VERSION} {} {phrase}", status.0),
        }
    }
}

/// A request or a response.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// The first line.
    pub start: StartLine,
    /// Every header but the two that describe the body.
    pub(crate) headers: Vec<(String, String)>,
    /// The body, with any invalid UTF-8 replaced.
    pub body: String,
}

impl Message {
    pub(crate) fn new(start: StartLine) -> Self {
        Self { start, headers: Vec::new(), body: String::new() }
    }

    /// A request with no headers yet.
    pub fn request(method: &str, uri: &str) -> Self {
        Self::new(StartLine::Request {
            method: method.into(),
            uri: uri.into(),
            version: VERSION.into(),
        })
    }

    /// A response with no headers yet.
    pub fn response(status: Status) -> Self {
        Self::new(StartLine::Response { status, phrase: status.phrase().into() })
    }

    /// Adds a header.
    pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }

    /// Sets the body.
    pub fn with_parameters(mut self, parameters: &Parameters) -> Self {
        self.body = parameters.to_string();
        self
    }

    /// The first header of this name, in any letter case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    /// The `CSeq` header.
    pub fn cseq(&self) -> Option<u64> {
        self.header("CSeq")?.parse().ok()
    }

    /// The id in the `Session` header, without its attributes.
    pub fn session(&self) -> Option<&str> {
        self.header("Session")?.split(';').next().map(str::trim).filter(|id| !id.is_empty())
    }

    /// A request's method.
    pub fn method(&self) -> Option<&str> {
        match &self.start {
            StartLine::Request { method, .. } => Some(method),
            StartLine::Response { .. } => None,
        }
    }

    /// A response's status.
    pub fn status(&self) -> Option<Status> {
        match self.start {
            StartLine::Request { .. } => None,
            StartLine::Response { status, .. } => Some(status),
        }
    }

    /// The body, read as parameters.
    pub fn parameters(&self) -> Parameters {
        Parameters::parse(&self.body)
    }

    /// The first line and the body, for quoting in an error.
    pub(crate) fn quoted(&self) -> String {
        let start = self.start.to_string();
        quoted(&format!("{} {}", start.trim_start_matches(VERSION), self.body))
    }

    /// The bytes to send. A line break in a header's value cannot become a header of its own.
    pub fn encode(&self) -> Bytes {
        let mut text = printable(&self.start.to_string()) + "\r\n";
        for (name, value) in &self.headers {
            text += &format!("{name}: {}\r\n", printable(value));
        }
        if !self.body.is_empty() {
            text += &format!(
                "Content-Type: text/parameters\r\nContent-Length: {}\r\n",
                self.body.len()
            );
        }
        (text + "\r\n" + &self.body).into()
    }
}

/// The whole message on one line, for a log.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.start.to_string()))?;
        let headers = self.headers.iter().map(|(name, value)| format!("{name}: {value}"));
        headers
            .chain(self.body.lines().map(str::to_owned))
            .try_for_each(|line| write!(f, " | {}", printable(&line)))
    }
}
