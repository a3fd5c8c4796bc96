//! Security agreement (RFC 3329) with the `ipsec-3gpp` mechanism of TS 33.203 annex H.

use std::fmt;
use std::net::IpAddr;

use super::esp::{self, Encryption, Integrity, Side};
use super::profile::Profile;
use crate::base::order::Order as _;
use crate::sip;

pub const IPSEC_3GPP: &str = "ipsec-3gpp";

/// What a parameter means when it is absent (RFC 3329 appendix A).
const DEFAULTS: [(&str, &str); 3] = [("ealg", "null"), ("prot", "esp"), ("mod", "trans")];

/// One side's protected ports, and the SPIs of what it receives on each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub spi_c: u32,
    pub spi_s: u32,
    pub port_c: u16,
    pub port_s: u16,
}

impl Ends {
    pub fn at(self, address: IpAddr) -> Side {
        let Self { spi_c, spi_s, port_c, port_s } = self;
        Side { address, port_c, port_s, spi_c, spi_s }
    }
}

/// An `ipsec-3gpp` mechanism that we can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    pub integrity: Integrity,
    pub encryption: Encryption,
    pub ends: Ends,
}

impl Offer {
    /// The shorter form, which leaves `prot` and `mod` to their defaults.
    pub fn without_defaults(&self) -> String {
        self.to_string().replace(";prot=esp;mod=trans", "")
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { integrity, encryption, ends: Ends { spi_c, spi_s, port_c, port_s } } = self;
        write!(f, "{IPSEC_3GPP};alg={integrity};ealg={encryption};prot=esp;mod=trans")?;
        write!(f, ";spi-c={spi_c};spi-s={spi_s};port-c={port_c};port-s={port_s}")
    }
}

/// One value of Security-Client, Security-Server or Security-Verify, whatever it holds.
#[derive(Clone, Debug)]
pub struct Mechanism {
    /// In lower case.
    pub name: String,
    /// Names and values in lower case.
    params: Vec<(String, String)>,
}

/// The mechanisms in all the lines of one header, in order.
pub fn parse<S: AsRef<str>>(lines: impl IntoIterator<Item = S>) -> Vec<Mechanism> {
    let mechanism = |value: &str| {
        let (name, params) = sip::split_params(value);
        // The procedures write `mode` for `mod`.
        let key = |name: &str| if name.eq_ignore_ascii_case("mode") { "mod".into() } else { name.to_ascii_lowercase() };
        let params = params.iter().map(|param| (key(param.name), param.value().to_ascii_lowercase())).collect();
        Mechanism { name: name.to_ascii_lowercase(), params }
    };
    lines.into_iter().flat_map(|line| sip::list(line.as_ref()).map(mechanism).collect::<Vec<_>>()).collect()
}

/// The mechanisms in one header of a message, in order.
pub fn mechanisms(message: &sip::Message, name: &str) -> Vec<Mechanism> {
    parse(message.rows(name).map(|row| row.value))
}

impl Mechanism {
    /// Whether it is for the media plane, and so no part of security agreement (TS 24.229 clause 7.2A.7).
    pub fn is_for_media(&self) -> bool {
        self.param("mediasec").is_some()
    }

    /// A parameter in lower case, or its default.
    pub fn param(&self, name: &str) -> Option<String> {
        let given = self.params.iter().find(|(known, _)| known == name);
        let default = || DEFAULTS.iter().find(|(known, _)| *known == name).map(|(_, value)| value.to_string());
        given.map(|(_, value)| value.clone()).or_else(default)
    }

    /// The error says why we cannot run this mechanism.
    pub fn offer(&self) -> Result<Offer, String> {
        if self.name != IPSEC_3GPP {
            return Err(format!("the mechanism is `{}`, not {IPSEC_3GPP}", self.name));
        }
        self.read("prot", |protocol| (protocol == "esp").then_some(()))?;
        self.read("mod", |mode| (mode == "trans").then_some(()))?;
        let spi = |name| self.read(name, |text| text.parse().ok());
        let port = |name| self.read(name, |text| text.parse().ok().filter(|&port| port != 0));
        let pair = (self.read("alg", Integrity::from_name)?, self.read("ealg", Encryption::from_name)?);
        let (integrity, encryption) = pair;
        if !esp::PAIRS.contains(&pair) {
            return Err(format!("`alg={integrity}` cannot be used with `ealg={encryption}`"));
        }
        Ok(Offer {
            integrity,
            encryption,
            ends: Ends { spi_c: spi("spi-c")?, spi_s: spi("spi-s")?, port_c: port("port-c")?, port_s: port("port-s")? },
        })
    }

    fn read<T>(&self, name: &str, meaning: impl Fn(&str) -> Option<T>) -> Result<T, String> {
        let text = self.param(name).ok_or_else(|| format!("`{name}` is missing"))?;
        meaning(&text).ok_or_else(|| format!("`{name}={text}` cannot be used"))
    }

    pub fn preference(&self) -> f64 {
        self.param("q").and_then(|q| q.parse().ok()).unwrap_or(0.0)
    }
}

/// Those of the mechanisms that we can run. One that we lack is skipped.
pub fn offers(mechanisms: &[Mechanism]) -> Vec<Offer> {
    mechanisms.iter().filter_map(|mechanism| mechanism.offer().ok()).collect()
}

/// Security-Server, which must not depend on the UE's list (RFC 3329 section 2.3.1). It starts as TS 34.229-1 A.1.2
/// does, with the profile's cipher under its HMAC and under the other, or before them the combined mode that the
/// profile names. Every other pair that we can run follows, so that any UE finds one.
pub fn server(profile: &Profile, ends: Ends) -> String {
    let combined = esp::combined_mode(profile.integrity, profile.encryption);
    let cipher = Some(profile.encryption).filter(|cipher| Encryption::WITH_HMAC.contains(cipher));
    let cipher = cipher.unwrap_or(Encryption::AesCbc);
    let mut pairs = esp::PAIRS;
    pairs.order_by_key(|&(integrity, encryption)| {
        let is_hmac = Integrity::HMACS.contains(&integrity);
        let strength = [Encryption::AesCbc, Encryption::DesEde3Cbc].iter().position(|&each| each == encryption);
        let is_other = (encryption != cipher, integrity != profile.integrity);
        (Some((integrity, encryption)) != combined, !is_hmac, is_other, strength.unwrap_or(usize::MAX))
    });
    let preferences = ["1", "0.9", "0.7", "0.6", "0.5", "0.4", "0.3", "0.2", "0.1"];
    let value = |((integrity, encryption), q): (_, &&str)| {
        let offer = Offer { integrity, encryption, ends };
        format!("{};q={q}", if *q >= "0.7" { offer.to_string() } else { offer.without_defaults() })
    };
    pairs.into_iter().zip(&preferences[usize::from(combined.is_none())..]).map(value).collect::<Vec<_>>().join(", ")
}

/// What the two sides settle on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Agreement {
    pub integrity: Integrity,
    pub encryption: Encryption,
    pub ue: Ends,
    pub pcscf: Ends,
}

/// The server's most preferred mechanism among those that the client has (RFC 3329 section 2.3.1).
pub fn choose(client: &[Mechanism], server: &[Mechanism]) -> Result<Agreement, String> {
    for (header, list) in [("Security-Client", client), ("Security-Server", server)] {
        if list.iter().all(|each| each.offer().is_err()) {
            let cause = list.first().and_then(|first| first.offer().err()).unwrap_or_else(|| "it is missing".into());
            return Err(format!("{header} has no mechanism that can be run: {cause}"));
        }
    }
    let mut ranked = Vec::from_iter(server.iter().map(|each| (each.preference(), each)));
    ranked.order_by(|a, b| b.0.total_cmp(&a.0));
    let offered = offers(client);
    let shared = |Offer { integrity, encryption, ends }| {
        let ue = offered.iter().find(|offer| (offer.integrity, offer.encryption) == (integrity, encryption))?.ends;
        Some(Agreement { integrity, encryption, ue, pcscf: ends })
    };
    let agreement = ranked.iter().filter_map(|(_, each)| each.offer().ok()).find_map(shared);
    agreement.ok_or_else(|| "Security-Client and Security-Server have no pair of algorithms in common".into())
}

/// The first way in which `seen` fails to repeat `expected`. The order of the mechanisms counts;
/// that of their parameters, letter case and the spelling of a number do not.
pub fn difference(expected: &[Mechanism], seen: &[Mechanism]) -> Option<String> {
    if expected.len() != seen.len() {
        return Some(format!("it has {} mechanisms, not {}", seen.len(), expected.len()));
    }
    let number = |value: &Option<String>| value.as_ref().and_then(|text| text.parse::<f64>().ok());
    expected.iter().zip(seen).zip(1..).find_map(|((expected, seen), position)| {
        if expected.name != seen.name {
            return Some(format!("mechanism {position} is `{}`, not `{}`", seen.name, expected.name));
        }
        expected.params.iter().chain(&seen.params).find_map(|(name, _)| {
            let [wanted, found] = [expected, seen].map(|mechanism| mechanism.param(name));
            let same = wanted == found || number(&wanted).is_some_and(|wanted| Some(wanted) == number(&found));
            let shown = |value: Option<String>| value.map_or("absent".into(), |text| format!("`{text}`"));
            (!same).then(|| format!("in mechanism {position}, {name} is {}, not {}", shown(found), shown(wanted)))
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PCSCF: Ends = Ends { spi_c: 256, spi_s: 257, port_c: 10002, port_s: 10001 };
    const ENDS: &str = "spi-c=4294967295;spi-s=2;port-c=3;port-s=4";

    fn agree(client: &[&str]) -> Result<(Integrity, Encryption), String> {
        let client = parse(client.iter().map(|algorithms| format!("ipsec-3gpp; {algorithms} ;{ENDS}")));
        let agreement = choose(&client, &parse([server(&Profile::default(), PCSCF)]))?;
        assert_eq!((agreement.ue.spi_c, agreement.pcscf), (u32::MAX, PCSCF));
        Ok((agreement.integrity, agreement.encryption))
    }

    #[test]
    fn the_profiles_algorithms_are_taken_when_the_phone_has_them_and_others_when_not() {
        use {
            Encryption::*,
            Integrity::{HmacMd5, HmacSha1},
        };
        let long = ["alg=hmac-md5-96;ealg=aes-cbc", "alg=hmac-sha-1-96", "ALG=HMAC-SHA-1-96;ealg=aes-cbc"];
        assert_eq!(agree(&long), Ok((HmacSha1, AesCbc)));
        assert_eq!(agree(&["alg=hmac-sha-1-96;mode=\"trans\""]), Ok((HmacSha1, Null)));
        assert_eq!(agree(&["alg=null;ealg=aes-gcm", "alg=hmac-md5-96;ealg=des-ede3-cbc"]), Ok((HmacMd5, DesEde3Cbc)));
        assert_eq!(agree(&["alg=null;ealg=aes-gcm", "alg=aes-gmac"]), Ok(esp::GMAC));
        assert_eq!(agree(&["alg=aes-gmac"]), Ok(esp::GMAC));
    }

    #[test]
    fn the_servers_list_starts_as_the_annex_says_and_has_every_pair() {
        let list = parse([server(&Profile::default(), PCSCF)]);
        let start = list[..2].iter().flat_map(|each| ["alg", "ealg", "q"].map(|name| each.param(name).unwrap()));
        assert!(start.eq(["hmac-sha-1-96", "aes-cbc", "0.9", "hmac-md5-96", "aes-cbc", "0.7"]));
        assert!(list.is_sorted_by(|a, b| a.preference() > b.preference()));
        for (integrity, encryption) in esp::PAIRS {
            assert_eq!(agree(&[&format!("alg={integrity};ealg={encryption}")]), Ok((integrity, encryption)));
        }
    }

    #[test]
    fn an_unusable_offer_is_explained() {
        assert!(agree(&["alg=hmac-sha-1-96;mod=tun"]).unwrap_err().ends_with("`mod=tun` cannot be used"));
        assert!(agree(&["alg=null"]).unwrap_err().ends_with("`alg=null` cannot be used with `ealg=null`"));
        assert!(agree(&["ealg=null"]).unwrap_err().ends_with("`alg` is missing"));
    }

    #[test]
    fn q_outranks_the_order_of_the_list() {
        let list =
            parse([format!("ipsec-3gpp;q=0.1;alg=hmac-sha-1-96;{ENDS},ipsec-3gpp;q=0.5;alg=hmac-md5-96;{ENDS}")]);
        assert_eq!(choose(&list, &list).unwrap().integrity, Integrity::HmacMd5);
    }

    #[test]
    fn lists_compare_by_meaning() {
        let sent = parse(["ipsec-3gpp;alg=hmac-md5-96;ealg=null;spi-c=256;q=0.9, tls"]);
        let differs = |lines: &[&str]| difference(&sent, &parse(lines));
        assert_eq!(differs(&["IPSEC-3GPP; q=0.900; spi-c=0000000256; mode=trans; alg=HMAC-MD5-96", "tls"]), None);
        assert_eq!(
            differs(&["ipsec-3gpp;alg=hmac-md5-96;spi-c=257;q=0.9,tls"]).unwrap(),
            "in mechanism 1, spi-c is `257`, not `256`"
        );
        assert_eq!(differs(&["tls"]).unwrap(), "it has 1 mechanisms, not 2");
    }
}
