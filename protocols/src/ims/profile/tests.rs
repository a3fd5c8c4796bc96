//! Tests of reading profiles.

use super::*;
use crate::base::source::Source;

fn load(scenario: &[&str], file: &str, set: &[&str]) -> Result<Profile, String> {
    let owned = |pairs: &[&str]| pairs.iter().map(ToString::to_string).collect::<Vec<_>>();
    Profile::load(&owned(scenario), Some(&Source::new("lab.toml", file)), &owned(set))
}

#[test]
fn set_wins_over_the_file_and_the_file_over_the_scenario() {
    let scenario = ["auth=aka", "ue.compress=false", "ue.dms=16384", "ipsec=off"];
    let profile = load(&scenario, "auth = 'giba'\nipsec = 'ports'\n[ue]\ndms = 32768", &["auth=digest"]).unwrap();
    assert_eq!((profile.auth, profile.ipsec), (Some(Auth::Digest), Ipsec::Ports));
    assert_eq!((profile.ue.compress, profile.ue.dms), (false, 32768));
}

#[test]
fn a_setting_is_read_as_its_key_needs() {
    let profile = Profile::with(&["password=0123", "sqn=0x1000", "ue.sqn=ff9bb4d0b607", "amf=8000", "auth='aka'"]);
    assert_eq!(profile.password.expose(), "0123");
    assert_eq!((profile.sqn.to_string(), profile.ue.sqn.to_string()), ("0x1000".into(), "0xff9bb4d0b607".into()));
    assert_eq!((profile.amf, profile.auth), ([0x80, 0], Some(Auth::Aka)));
    for list in ["reg,conference", "['reg', 'conference']"] {
        assert_eq!(Profile::with(&[&format!("ue.subscribe={list}")]).ue.subscribe, [Package::Reg, Package::Conference]);
    }
    assert_eq!(Profile::with(&["ue.subscribe="]).ue.subscribe, []);
    assert_eq!(Profile::with(&["password=a=b, c"]).password.expose(), "a=b, c");
}

#[test]
fn a_bad_setting_is_refused_with_its_key_and_a_guess() {
    for (setting, error) in [
        ("auht=aka", "--set auht: unknown key `auht`; did you mean `auth`?"),
        ("gruu=true", "--set gruu: unknown key `gruu`; did you mean `ics.gruu`?"),
        ("auth=digets", "--set auth: unknown value `digets`; did you mean `digest`?"),
        ("sigcomp.dms=1000", "--set sigcomp.dms: expected a power of two from 2048 to 131072"),
        ("ue.subscribe=reg,conferance", "--set ue.subscribe: unknown value `conferance`; did you mean `conference`?"),
        ("emergency=yes", "--set emergency: cannot use \"yes\", expected a boolean"),
        ("auth", "--set takes KEY=VALUE, as in auth=digest"),
        ("network.port_c=5555", "network.port, network.port_c and network.port_s must all differ"),
    ] {
        assert_eq!(load(&[], "", &[setting]).unwrap_err(), error);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line() {
    for (text, cause) in [
        ("[ue]\ncompres = true", "did you mean `compress`?"),
        ("\nimsi = 1010123456789", "in quotes"),
        ("\nimsi = 001010123456789", "zero"),
        ("\nimsi = '1010123456789'", "leading zeros"),
        ("\ndomain = \"a\\r\\nb\"", "host name"),
        ("\nformat = 2", "format 2"),
    ] {
        let error = load(&[], text, &[]).unwrap_err();
        assert!(error.contains("lab.toml:2") && error.contains(cause), "{error}");
    }
}

#[test]
fn identities_follow_the_imsi() {
    let profile = Profile::with(&["imsi=001010123456789"]);
    assert_eq!(profile.private_id, "001010123456789@ims.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(profile.registrable_ids(), ["sip:001010123456789@ims.mnc001.mcc001.3gppnetwork.org"]);
    assert_eq!(profile.default_id(), "sip:UEa1_public_1@ims.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(Profile::with(&["imsi=310150123456789", "mnc_length=3"]).domain, "ims.mnc150.mcc310.3gppnetwork.org");
}

#[test]
fn the_later_of_op_and_opc_counts() {
    let (op, opc) = (format!("op = '{}'", "11".repeat(16)), format!("opc = '{}'", "22".repeat(16)));
    assert!(load(&[], &opc, &[&op]).unwrap().opc.is_none());
    assert!(load(&[], &op, &[&opc]).unwrap().opc.is_some());
    assert_eq!(load(&[], &format!("{op}\n{opc}"), &[]).unwrap_err(), "lab.toml: give `op` or `opc`, not both");
}

#[test]
fn no_secret_is_ever_shown() {
    let key = "77".repeat(16);
    let profile = Profile::with(&["password=77777", &format!("k={key}"), &format!("opc={key}")]);
    let mut shown = format!("{profile:?}{}", serde_json::to_string(&profile).unwrap());
    for text in ["password = 77777", "k = '77777g'", "k = 0x77777", "op = ['77777']", "pasword = '77777'", "k = 77777x"]
    {
        shown += &load(&[], text, &[]).unwrap_err();
    }
    for setting in ["k=77777", "opc=77777g", "pasword=77777", "password:77777", "77777"] {
        shown += &load(&[], "", &[setting]).unwrap_err();
    }
    shown += &serde_json::to_string(&schemars::schema_for!(Profile)).unwrap();
    assert!(!shown.contains("77777") && !shown.contains("119, 119") && !shown.contains("465b5c"), "{shown}");
}

#[test]
fn a_key_or_a_password_in_the_wrong_place_is_not_shown() {
    let (key, spaced) = ("a7b7".repeat(8), "a7 b7 ".repeat(8));
    let lines = "KEY| KEY # K|KEYx|KEY = 1|[KEY]|K: KEY|auth = 'KEY'|mnc_length = 'KEY'|'KEY' = 1|k = \nKEY";
    let mut shown = String::new();
    for line in lines.split('|').chain(["a7word", "a7word==", "a7 b7 c7"]) {
        shown += &load(&[], &line.replace("KEY", &key), &[]).unwrap_err();
    }
    for setting in [format!("{key}=1"), format!("auth={key}"), format!("emergency={spaced}")] {
        shown += &load(&[], "", &[&setting]).unwrap_err();
    }
    // A profile may be given where another file belongs.
    shown += &Source::new("lab.toml", format!("Ki {key}")).toml::<toml::Table>(1).unwrap_err();
    assert!(!shown.contains("a7"), "{shown}");
}

#[test]
fn an_imei_is_read_as_phones_send_it_and_as_labels_print_it() {
    for imei in
        ["35209900-176148-0", "35-209900-176148-1", "35 209900 176148 1", "<urn:gsma:imei:35209900-176148-0;svn=42>"]
    {
        for profile in [load(&[], &format!("imei = '{imei}'"), &[]), load(&[], "", &[&format!("imei={imei}")])] {
            assert_eq!(profile.unwrap().imei_urn().unwrap(), "urn:gsma:imei:35209900-176148-0");
        }
    }
    assert!(load(&[], "imei = '35209900-1761-0'", &[]).unwrap_err().contains("14 or 15 digits"));
}

#[test]
fn a_profile_without_its_secrets_survives_json() {
    let profile = Profile::with(&["imsi=001010123456789", "auth=aka", "ue.sms=0", "sigcomp.rules=ietf"]);
    assert_eq!(serde_json::from_str::<Profile>(&serde_json::to_string(&profile).unwrap()).unwrap(), profile);
}

#[test]
fn the_template_has_every_key_with_its_default() {
    assert_eq!(load(&[], TEMPLATE, &[]).unwrap(), Profile::default());
    let (mut table, mut unset, mut found) = (String::new(), false, Vec::new());
    for line in TEMPLATE.lines() {
        unset |= line.starts_with("# Unset");
        if line.starts_with('[') {
            table = line.to_owned();
        } else if let Some(setting) = line.strip_prefix('#').filter(|rest| rest.starts_with(char::is_alphabetic)) {
            let key = setting.split(' ').next().unwrap();
            found.push(format!("{}.{key}", table.trim_matches(['[', ']'])).trim_start_matches('.').to_owned());
            if !setting.contains("YOUR") {
                let is_default = load(&[], &format!("{table}\n{setting}"), &[]).unwrap() == Profile::default();
                assert_eq!(is_default, !std::mem::take(&mut unset), "{line}");
            }
        }
    }
    let mut keys = load::keys();
    keys.sort();
    found.sort();
    assert_eq!(found, keys);
}

#[test]
fn the_manual_names_every_key() {
    let page = crate::base::manual::read("docs/profile.md");
    for key in load::keys() {
        assert!(page.contains(&format!("`{}`", key.rsplit('.').next().unwrap())), "docs/profile.md lacks {key}");
    }
}
