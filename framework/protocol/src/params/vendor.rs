//! Parameters that a device maker defines.

use super::{Parameters, name};
use crate::format::InvalidValue;
use crate::text::printable;

const MAX_NAME: usize = 64;
const MAX_VALUE: usize = 4096;

/// A vendor's RTSP parameter, such as `acme_volume: 7`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Parameter {
    name: String,
    value: String,
}

impl Parameter {
    /// A parameter. Its name is made of letters, digits, `_` and `-`, and is none of the protocol's
    /// own. Its value is one line of at most 4 KiB; `none` means that it is not supported.
    pub fn new(name: &str, value: impl ToString) -> Result<Self, InvalidValue> {
        let (name, value) = (name.to_owned(), value.to_string());
        let is_word =
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        if !is_word || !(1..=MAX_NAME).contains(&name.len()) {
            return Err(InvalidValue("a parameter's name has up to 64 letters, digits, _ and -"));
        }
        if name.to_ascii_lowercase().starts_with("wfd")
            || name::ALL.iter().any(|own| own.eq_ignore_ascii_case(&name))
        {
            return Err(InvalidValue("that name is the protocol's; begin it with the vendor's"));
        }
        if value.len() > MAX_VALUE || printable(&value) != value {
            return Err(InvalidValue("a parameter's value is one line of at most 4 KiB"));
        }
        Ok(Self { name, value })
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The value, which is safe to print.
    pub fn value(&self) -> &str {
        &self.value
    }

    pub(crate) fn body(&self) -> Parameters {
        Parameters::single(&self.name, &self.value)
    }

    /// The peer's values of the parameters that this end has `declared`.
    pub(crate) fn among(declared: &[Self], said: &Parameters) -> Vec<Self> {
        declared
            .iter()
            .filter_map(|own| Self::new(&own.name, printable(said.present(&own.name)?)).ok())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_cannot_be_one_of_the_protocols_or_add_a_line() {
        let refused = [
            ("WFD_standby", "1"),
            ("intel_friendly_name", "1"),
            ("a: b", "1"),
            ("", "1"),
            ("a", "1\r\nwfd_standby"),
        ];
        assert!(refused.into_iter().all(|(name, value)| Parameter::new(name, value).is_err()));
        assert_eq!(
            Parameter::new("acme_volume", 7).unwrap().body().to_string(),
            "acme_volume: 7\r\n"
        );
    }
}
