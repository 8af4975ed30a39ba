//! Single keys from the terminal.

use std::io::stdin;

use nix::sys::termios::{
    LocalFlags, SetArg, SpecialCharacterIndices, Termios, tcgetattr, tcsetattr,
};
use nix::unistd::{getpgrp, tcgetpgrp};

/// The terminal in a mode without lines or echo, until this is dropped.
pub(crate) struct Terminal(Termios);

/// A job in the background would be stopped for touching its terminal.
pub(crate) fn is_foreground() -> bool {
    tcgetpgrp(stdin()) == Ok(getpgrp())
}

impl Terminal {
    pub fn open() -> Option<Self> {
        let terminal = Self(tcgetattr(stdin()).ok().filter(|_| is_foreground())?);
        terminal.take_keys();
        Some(terminal)
    }

    /// Needed again after Ctrl-Z, when the shell has put back its own mode.
    pub fn take_keys(&self) {
        let mut mode = self.0.clone();
        mode.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO;
        mode.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        set(&mode);
    }
}

fn set(mode: &Termios) {
    if is_foreground() {
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, mode);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        set(&self.0);
    }
}
