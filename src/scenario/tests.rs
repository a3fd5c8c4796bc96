//! Reading scenarios, refusing faulty ones, and writing them again.

use super::*;
use crate::base::source::Source;

fn parse(text: &str) -> Result<Scenario, String> {
    Scenario::parse(Source::new("a.toml", format!("format = 1\n{text}")), None)
}

#[test]
fn every_shipped_scenario_is_written_so_that_it_reads_back_the_same() {
    for scenario in shipped() {
        let text = record::Recorder::default().scenario(&scenario, &Profile::default()).to_toml();
        let again = Scenario::parse(Source::new("again.toml", &text), None).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(again.to_toml(), text, "{}", scenario.name);
        assert_eq!(again.steps.len(), scenario.steps.len(), "{}", scenario.name);
    }
}

#[test]
fn every_default_message_is_a_valid_template() {
    for default in defaults::all() {
        assert_eq!(template::check_template(&default.text), Ok(()), "{:?}", default.names);
    }
}

#[test]
fn a_mistake_is_refused_with_its_line_and_a_suggestion() {
    for (step, line, words) in [
        ("expct = 'REGISTER'", 3, "unknown key `expct`; did you mean `expect`?"),
        ("expect = 'REGSTER'", 3, "did you mean `REGISTER`?"),
        ("expect = 'register'", 3, "did you mean `REGISTER`?"),
        ("expect = 'REGISTER'\ncheck = [\n'A.1.4',\n'generic_REGISTR']", 6, "did you mean `generic_REGISTER`?"),
        ("send = 'A.1.9'", 3, "unknown default message `A.1.9`; did you mean"),
        ("send = '401'\nfault = 'div-by-zer'", 4, "did you mean `div-by-zero`?"),
        ("send = '401'\ncheck = 'A.1.4'", 4, "`check` belongs to a step with `expect`"),
        ("send = '401'\nexpect = '200'", 3, "make this two steps"),
        ("send = '401'\nheaders.X = '{{ phone.contct }}'", 4, "did you mean `contact`?"),
        ("send = '401'\nheaders.X = '{{ profile.password }}'", 4, "unknown name `password`"),
        ("message = 'SIP/2.0 200 OK {{ 1 +'", 3, "syntax error"),
        ("message = '{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}'", 3, "limit"),
        ("message = '{% include \"/etc/passwd\" %}'", 3, "template not found"),
        ("send = '401'\nraw = 'f8z0'", 4, "hex"),
        ("send = '401'\nbytecode = 'OUTPT (0, 1)'", 4, "OUTPUT"),
        ("send = '401'\nreply_to = '7'", 4, "unknown earlier step `7`"),
        ("ue = 'cal'", 3, "did you mean `call`?"),
        ("wait = -1", 3, "give seconds from 0"),
        ("wait = 'F + 4*T3'", 3, "unknown timer `T3`"),
        ("expect = 'BYE'\nlatest = 3", 4, "say with `since`"),
        ("expect = 'no retransmission'", 3, "say with `of`"),
        ("expect = ['no BYE', '200']", 3, "only beside its like"),
        ("expect = 'no silence'", 3, "after `no`, name a method"),
        ("send = '200'\n[[step]]\nexpect = 'retransmission'\nof = 1", 6, "awaits no message of the UE's"),
        ("wait = nan", 3, "give seconds from 0"),
        ("include = 'registr'", 3, "did you mean `register`?"),
        ("id = '1'\nwait = 1\n[[step]]\nid = 1\nwait = 1", 6, "has the id `1` too"),
        ("optional = true\n[[step.step]]\nsend = '200'", 2, "must begin with `expect`"),
        ("wait = 1\n[set]\nauht = 'aka'", 4, "did you mean `auth`?"),
    ] {
        let error = parse(&format!("[[step]]\n{step}\n")).unwrap_err();
        assert!(error.contains(words) && error.contains(&format!("a.toml:{line}:")), "{step}\n{error}");
    }
}

#[test]
fn a_secret_in_a_scenario_is_refused_and_not_repeated() {
    let error = parse("[set]\npassword = 'hunter2'\nk = 'beef'\n[[step]]\nwait = 1").unwrap_err();
    assert!(error.contains("belongs in a profile") && !error.contains("hunter2") && !error.contains("beef"), "{error}");
}

#[test]
fn an_included_scenario_brings_its_name_its_settings_and_its_own_references() {
    let scenario = parse("[[step]]\ninclude = 'call-mo'\n[[step]]\nsend = 'OPTIONS'").unwrap();
    let ids: Vec<_> = scenario.steps.iter().map(|step| step.id.as_str()).filter(|id| !id.is_empty()).collect();
    assert_eq!([ids[0], ids[8], ids[ids.len() - 1]], ["call-mo/register/1", "call-mo/1", "1"]);
    assert!(scenario.settings.contains(&"ue.preconditions=true".into()));
    assert!(scenario.steps.iter().flat_map(|step| &step.when).any(|when| when.contains("step(\"call-mo/1\")")));
}

#[test]
fn includes_are_found_beside_their_file_and_may_not_go_round_or_grow_without_end() {
    let folder = tempfile::tempdir().unwrap();
    let write =
        |name: &str, text: String| std::fs::write(folder.path().join(name), format!("format = 1\n{text}")).unwrap();
    let load = |name: &str| Scenario::load(folder.path().join(name).to_str().unwrap());
    write("a.toml", "include = 'b'".into());
    write("b.toml", "[[step]]\nid = 'x'\nexpect = 'REGISTER'".into());
    assert_eq!(load("a.toml").unwrap().steps[0].id, "b/x");
    write("b.toml", "include = 'a.toml'".into());
    assert!(load("a.toml").unwrap_err().contains("includes itself"));
    write("0.toml", "[[step]]\nwait = 0".into());
    (1..8).for_each(|n| write(&format!("{n}.toml"), format!("[[step]]\ninclude = '{}'\nrepeat = 9", n - 1)));
    assert!(load("7.toml").unwrap_err().contains("more than the limit of 20000 steps"));
}

proptest::proptest! {
    #[test]
    fn any_edit_of_a_header_is_recorded_so_that_it_gives_the_same_text(
        edits in proptest::collection::vec((0..90usize, 0..12usize, r#"[a1;=,:@<>"'{}%é\\ ]{0,4}"#), 1..4),
    ) {
        let contact = r#""Zoë" <sip:zoe@[::1]:5060;lr>;expires=600;+sip.instance="<urn:a>", <tel:+4930>"#;
        let mut value = Vec::from_iter(contact.chars());
        let message = |value: &[char]| {
            let value = String::from_iter(value);
            crate::sip::Message::parse(format!("SIP/2.0 200 OK\r\nContact: {}\r\n\r\n", value.trim()))
        };
        let old = message(&value);
        for (at, length, text) in edits {
            value.splice(at.min(value.len())..(at + length).min(value.len()), text.chars());
        }
        let (new, context) = (message(&value), template::TemplateContext { default: Some(old.clone()), ..Default::default() });
        let changes = general::changes(&Changes::default(), &old, &new, false, &context);
        assert_eq!(changes.map(|text| context.fill_sip(text)).and_then(|filled| filled.apply(&old)), Ok(new));
    }
}
