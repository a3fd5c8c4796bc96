//! A fault with its parameters, written `name` or `name:key=value,key=value`.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Fault, catalogue};
use crate::base::text::unknown;

pub struct Parameter {
    pub name: &'static str,
    pub description: &'static str,
    values: Values,
}

enum Values {
    Number {
        default: i64,
        least: i64,
        most: i64,
    },
    /// The name of a SIP header.
    Header {
        default: &'static str,
    },
}

impl Parameter {
    pub(super) const fn number(name: &'static str, description: &'static str, default: i64, range: [i64; 2]) -> Self {
        Self { name, description, values: Values::Number { default, least: range[0], most: range[1] } }
    }

    pub(super) const fn header(description: &'static str, default: &'static str) -> Self {
        Self { name: "header", description, values: Values::Header { default } }
    }

    pub fn default(&self) -> String {
        match self.values {
            Values::Number { default, .. } => default.to_string(),
            Values::Header { default } => default.to_owned(),
        }
    }

    /// What it may be, in words.
    pub fn allowed(&self) -> String {
        match self.values {
            Values::Number { least, most, .. } => format!("{least} to {most}"),
            Values::Header { .. } => "a header name".to_owned(),
        }
    }

    /// The value in the one spelling that is stored.
    fn accept(&self, value: &str) -> Option<String> {
        match self.values {
            Values::Number { least, most, .. } => {
                let number = value.strip_prefix("0x").map_or_else(|| value.parse(), |hex| i64::from_str_radix(hex, 16));
                number.ok().filter(|number| (least..=most).contains(number)).map(|number| number.to_string())
            }
            Values::Header { .. } => {
                let token = |byte: u8| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte);
                (!value.is_empty() && value.bytes().all(token)).then(|| value.to_owned())
            }
        }
    }
}

/// A fault of the catalogue, with valid values for those of its parameters that were given.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Spec {
    fault: &'static Fault,
    given: BTreeMap<&'static str, String>,
}

impl Spec {
    pub fn new(fault: &'static Fault) -> Self {
        Self { fault, given: BTreeMap::new() }
    }

    pub fn fault(&self) -> &'static Fault {
        self.fault
    }

    pub fn name(&self) -> &'static str {
        self.fault.name
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let Fault { name, parameters, .. } = self.fault;
        let names: Vec<&str> = parameters.iter().map(|parameter| parameter.name).collect();
        let parameter = parameters.iter().find(|parameter| parameter.name == key).ok_or_else(|| match names[..] {
            [] => format!("the fault `{name}` has no parameters"),
            _ => format!("the fault `{name}` has no parameter `{key}`; it has {}", names.join(", ")),
        })?;
        let refusal = || format!("`{key}` of the fault `{name}` must be {}, not `{value}`", parameter.allowed());
        let value = parameter.accept(value).ok_or_else(refusal)?;
        match value == parameter.default() {
            true => self.given.remove(key),
            false => self.given.insert(parameter.name, value),
        };
        Ok(())
    }

    /// A parameter's value, given or default.
    pub fn value(&self, key: &str) -> String {
        let default = || self.fault.parameters.iter().find(|parameter| parameter.name == key).map(Parameter::default);
        self.given.get(key).cloned().or_else(default).expect("a fault reads only the parameters that it declares")
    }

    pub(super) fn number<T: FromStr>(&self, key: &str) -> T {
        self.value(key).parse().ok().expect("a parameter's range fits the type that its fault reads it as")
    }
}

impl FromStr for Spec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let name = name.trim();
        let fault = catalogue().find(|fault| fault.name == name);
        let mut spec = Self::new(fault.ok_or_else(|| unknown("fault", name, catalogue().map(|fault| fault.name)))?);
        for setting in settings.split(',').filter(|setting| !setting.trim().is_empty()) {
            let (key, value) =
                setting.split_once('=').ok_or_else(|| format!("write `{name}:KEY=VALUE`, not `{name}:{setting}`"))?;
            spec.set(key.trim(), value.trim())?;
        }
        Ok(spec)
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings: Vec<String> = self.given.iter().map(|(key, value)| format!("{key}={value}")).collect();
        let colon = if settings.is_empty() { "" } else { ":" };
        f.pad(&format!("{}{colon}{}", self.name(), settings.join(",")))
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for Spec {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name() && self.given == other.given
    }
}

impl Eq for Spec {}

impl TryFrom<String> for Spec {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Spec> for String {
    fn from(spec: Spec) -> Self {
        spec.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spec_has_one_spelling() {
        for (typed, stored) in [("delay: ms = 0x10", "delay:ms=16"), ("delay:ms=2000", "delay"), ("drop:", "drop")] {
            let spec: Spec = typed.parse().unwrap();
            assert_eq!(spec.to_string(), stored);
            assert_eq!(serde_json::from_str::<Spec>(&serde_json::to_string(&spec).unwrap()).unwrap(), spec);
        }
    }

    #[test]
    fn a_mistake_is_refused_with_what_would_do() {
        let refusal = |text: &str| text.parse::<Spec>().unwrap_err();
        assert_eq!(refusal("duplicat"), "unknown fault `duplicat`; did you mean `duplicate`?");
        assert_eq!(refusal("delay:s=1"), "the fault `delay` has no parameter `s`; it has ms");
        assert_eq!(refusal("drop:s=1"), "the fault `drop` has no parameters");
        assert_eq!(refusal("delay:ms=-1"), "`ms` of the fault `delay` must be 1 to 600000, not `-1`");
        assert_eq!(refusal("delay:5"), "write `delay:KEY=VALUE`, not `delay:5`");
    }
}
