//! Laying a scenario's settings, a profile file and `--set` over one another.

use std::sync::LazyLock;

use toml::{Table, Value};

use super::{FORMAT, Profile};
use crate::base::order::Order as _;
use crate::base::source::{Source, with_guess, without_keys};
use crate::base::text;
use crate::base::tree::Node;

impl Profile {
    /// A later layer wins: the scenario's `K=V` settings, then the file, then the `K=V` of `--set`.
    pub fn load(scenario: &[String], file: Option<&Source>, set: &[String]) -> Result<Self, String> {
        let mut table = settings(scenario, "the scenario's setting")?;
        if let Some(file) = file {
            file.secret_toml::<Self>(FORMAT)?;
            let layer = file.secret_toml(FORMAT)?;
            one_operator_key(&layer).map_err(|cause| format!("{}: {cause}", file.name))?;
            merge(&mut table, layer);
        }
        merge(&mut table, settings(set, "--set")?);
        let mut profile = read(&table)?;
        profile.derive_identities(&table);
        profile.check()?;
        Ok(profile)
    }

    /// Whether its keys or its password are other than the test subscriber's.
    pub fn has_own_keys(&self) -> bool {
        let usual = Self::default();
        (&self.k, &self.op, &self.opc, &self.password) != (&usual.k, &usual.op, &usual.opc, &usual.password)
    }

    /// The default profile with these `K=V` settings, which must be good.
    #[cfg(any(test, feature = "testing"))]
    pub fn with(set: &[&str]) -> Self {
        Self::load(&[], None, &set.iter().map(ToString::to_string).collect::<Vec<_>>()).unwrap()
    }

    /// Fills in the identities that were not `given` from those that were (TS 23.003 clause 13).
    fn derive_identities(&mut self, given: &Table) {
        let standard = Self::default().domain;
        if let Some(imsi) = &self.imsi
            && !given.contains_key("domain")
        {
            let (mcc, mnc) = (&imsi[..3], &imsi[3..3 + self.mnc_length]);
            self.domain = format!("ims.mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org");
        }
        if !given.contains_key("private_id") {
            self.private_id = match &self.imsi {
                Some(imsi) => format!("{imsi}@{}", self.domain),
                None => self.private_id.replace(&standard, &self.domain),
            };
        }
        if !given.contains_key("public_ids") {
            self.public_ids = vec![self.default_id().replace(&standard, &self.domain)];
        }
    }

    /// What no single key shows to be wrong.
    fn check(&self) -> Result<(), String> {
        let network = &self.network;
        if network.ue_address.is_ipv4() != network.pcscf_address.is_ipv4() {
            return Err("network.ue_address and network.pcscf_address must both be IPv4 or both be IPv6".into());
        }
        if network.ue_address == network.pcscf_address {
            return Err("network.ue_address and network.pcscf_address must differ".into());
        }
        let ports = [network.port, network.port_c, network.port_s];
        if (0..3).any(|i| ports[i] != 0 && ports[i] == ports[(i + 1) % 3]) {
            return Err("network.port, network.port_c and network.port_s must all differ".into());
        }
        Ok(())
    }
}

fn read(table: &Table) -> Result<Profile, String> {
    Node::of_table(table).read().map_err(|error| with_guess(&error.message))
}

fn one_operator_key(layer: &Table) -> Result<(), String> {
    match layer.contains_key("op") && layer.contains_key("opc") {
        true => Err("give `op` or `opc`, not both".into()),
        false => Ok(()),
    }
}

fn merge(lower: &mut Table, upper: Table) {
    // OPc would otherwise win over an OP that was given later.
    if upper.contains_key("op") {
        lower.remove("opc");
    }
    for (key, value) in upper {
        match (lower.get_mut(&key), value) {
            (Some(Value::Table(lower)), Value::Table(upper)) => merge(lower, upper),
            (_, value) => drop(lower.insert(key, value)),
        }
    }
}

fn settings(pairs: &[String], origin: &str) -> Result<Table, String> {
    let mut table = Table::new();
    for pair in pairs {
        // Only what looks like a key is repeated in an error: the rest may be a secret.
        let pair = pair.trim_start();
        let end = pair.find(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c)).unwrap_or(pair.len());
        let (key, rest) = pair.split_at(end);
        let Some(value) = rest.trim_start().strip_prefix('=') else {
            return Err(format!("{origin} takes KEY=VALUE, as in auth=digest"));
        };
        let explain = |cause| without_keys(&format!("{origin} {key}: {cause}"), true);
        merge(&mut table, setting(key, value).map_err(explain)?);
    }
    Ok(table)
}

/// One setting as a table. The value is read in the first way that its key accepts: as text, as
/// TOML, or as a list with commas.
fn setting(key: &str, text: &str) -> Result<Table, String> {
    let known = keys();
    if !known.iter().any(|name| name == key) {
        return Err(match known.iter().find(|name| name.rsplit('.').next() == key.rsplit('.').next()) {
            Some(name) => format!("unknown key `{key}`; did you mean `{name}`?"),
            None => text::unknown("key", key, known),
        });
    }
    let words = text.split(',').map(str::trim).filter(|word| !word.is_empty());
    let readings = match text.trim().parse::<Value>() {
        Ok(value @ Value::String(_)) => vec![value],
        Ok(value) => vec![text.into(), value],
        Err(_) => vec![text.into(), words.collect::<Vec<_>>().into()],
    };
    let mut errors = Vec::new();
    for value in readings {
        let (section, leaf) = key.split_once('.').map_or((None, key), |(section, leaf)| (Some(section), leaf));
        let inner = Table::from_iter([(leaf.to_owned(), value)]);
        let table = match section {
            Some(section) => Table::from_iter([(section.to_owned(), inner.into())]),
            None => inner,
        };
        match read(&table) {
            Ok(_) => return Ok(table),
            Err(error) => errors.push(error),
        }
    }
    // A complaint about the value says more than one about the way we read it.
    errors.order_by_key(|error| error.starts_with("invalid type"));
    Err(errors.swap_remove(0).replace("invalid type: string", "cannot use"))
}

/// Every key that can be set, with a dot after its table.
pub(super) fn keys() -> Vec<String> {
    static KEYS: LazyLock<Vec<String>> = LazyLock::new(keys_of_schema);
    KEYS.clone()
}

fn keys_of_schema() -> Vec<String> {
    let generator = schemars::generate::SchemaSettings::default().with(|s| s.inline_subschemas = true).into_generator();
    let schema = generator.into_root_schema_for::<Profile>().to_value();
    let properties = |schema: &serde_json::Value| schema["properties"].as_object().cloned().unwrap_or_default();
    let mut keys = Vec::new();
    for (name, schema) in properties(&schema).into_iter().filter(|(name, _)| name != "format") {
        match properties(&schema) {
            leaves if leaves.is_empty() => keys.push(name),
            leaves => keys.extend(leaves.keys().map(|leaf| format!("{name}.{leaf}"))),
        }
    }
    keys
}
