//! `--user`.

use std::ffi::CString;
use std::str::FromStr;

use nix::unistd::{self, Uid};
use wfd_protocol::{Failure, FailureKind, Step};

/// A user of this machine, by name or number.
#[derive(Debug, Clone)]
pub struct User(unistd::User);

impl FromStr for User {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = text.parse().map_or_else(
            |_| unistd::User::from_name(text),
            |id| unistd::User::from_uid(Uid::from_raw(id)),
        );
        found.ok().flatten().map(Self).ok_or("this machine has no such user")
    }
}

impl User {
    /// Points the environment at this user's home and session. It does nothing unless the process
    /// has a single thread.
    #[allow(unsafe_code)]
    pub fn take_environment(&self) {
        if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1) {
            let unistd::User { name, dir, uid, .. } = &self.0;
            let session = format!("/run/user/{uid}");
            for (key, value) in [
                ("HOME", dir.as_os_str()),
                ("USER", name.as_ref()),
                ("XDG_RUNTIME_DIR", session.as_ref()),
            ] {
                // SAFETY: there is no other thread to read the environment meanwhile.
                unsafe { std::env::set_var(key, value) };
            }
        }
    }

    /// Becomes this user for good, in every thread.
    pub fn assume(&self) -> Result<(), Failure> {
        let unistd::User { name, uid, gid, .. } = &self.0;
        if unistd::geteuid() == *uid {
            return Ok(());
        }
        let groups = unistd::initgroups(&CString::new(name.as_bytes()).unwrap_or_default(), *gid);
        groups.and_then(|()| unistd::setgid(*gid)).and_then(|()| unistd::setuid(*uid)).map_err(
            |error| {
                Failure::new(
                    FailureKind::Settings,
                    Step::Start,
                    format!("cannot become {name}: {error}"),
                    "use --user only as root",
                )
            },
        )
    }
}
