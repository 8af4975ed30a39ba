//! Failures of devices.

use std::fmt;

use wfd_protocol::{Failure, FailureKind, Step};

/// What went wrong with a device, and what to try.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}; {remedy}")]
pub struct Error {
    cause: String,
    remedy: String,
}

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error. Both parts are phrases, with no capital letter and no full stop.
    pub fn new(cause: impl fmt::Display, remedy: impl fmt::Display) -> Self {
        Self { cause: cause.to_string(), remedy: remedy.to_string() }
    }

    /// This build lacks the back end for `what`.
    #[doc(hidden)]
    pub fn not_built(what: impl fmt::Display, feature: &str) -> Self {
        Self::new(
            format!("this build has no {what}"),
            format!("build with the `{feature}` feature"),
        )
    }

    /// What happened.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The failure of a session that met this error at `step`.
    pub fn at(self, step: Step) -> Failure {
        Failure::new(FailureKind::Device, step, self.cause, self.remedy)
    }
}
