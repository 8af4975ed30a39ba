//! What M4, M14 and M15 have settled about input, at either end.

use crate::params::{Parameters, name};
use crate::uibc::Capability;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Input {
    pub agreed: Capability,
    /// Some sinks never see `enable`, so input is on until it is switched off.
    pub is_off: bool,
}

impl Input {
    pub fn is_on(&self) -> bool {
        !self.is_off && !self.agreed.is_empty() && self.agreed.port.is_some()
    }

    pub fn take_setting(&mut self, parameters: &Parameters) {
        self.is_off = parameters
            .get(name::UIBC_SETTING)
            .map_or(self.is_off, |value| !value.eq_ignore_ascii_case("enable"));
    }

    pub fn setting(is_on: bool) -> Parameters {
        Parameters::single(name::UIBC_SETTING, if is_on { "enable" } else { "disable" })
    }
}
