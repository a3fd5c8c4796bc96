//! Files that users keep: each released format still opens, however the file was saved.

use std::fs;

use crate::common::{finish, report, run, sigladder};
use crate::compress::{compress, example};

pub fn sample(name: &str) -> String {
    format!("{}/tests/formats/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn a_scenario_and_a_profile_of_format_1_still_run() {
    let (ended, json) = report(&[&sample("scenario-1.toml"), "--profile", &sample("profile-1.toml")]);
    assert_eq!(ended.code, 0, "{ended:?}");
    let sent = json["messages"].to_string();
    assert!(
        ["001010000000042@ims.mnc001", "Warning: 399", "hello again"].iter().all(|part| sent.contains(part)),
        "{sent}"
    );
}

#[test]
fn a_journal_of_format_1_still_opens_whole() {
    let ended = run(&["decode", &sample("journal-1.jsonl"), "--text", "-"]);
    assert_eq!((ended.code, ended.stderr.as_str()), (0, ""));
    for part in ["NACK DIV_BY_ZERO", "esp", "PASS"] {
        assert!(ended.stdout.contains(part), "{part} is not in\n{}", ended.stdout);
    }
}

#[test]
fn a_journal_of_each_format_opens_with_the_findings_that_it_holds() {
    for name in ["journal-1.jsonl", "journal-2.jsonl"] {
        let text = fs::read_to_string(sample(name)).unwrap();
        let lines = text.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let held: Vec<_> = lines.filter_map(|line| line["record"]["findings"].as_array().cloned()).flatten().collect();
        let (_, report) = crate::judge::reported(&["decode", &sample(name)]);
        let words = |findings: &[serde_json::Value]| {
            let mut all: Vec<_> = findings
                .iter()
                .map(|it| {
                    ["step", "rule", "outcome", "detail"].map(|key| it[key].as_str().unwrap_or_default().to_owned())
                })
                .collect();
            all.sort();
            all
        };
        assert!(!held.is_empty() && words(&held) == words(report["findings"].as_array().unwrap()), "{name}");
    }
}

#[test]
fn the_scenario_in_a_journal_of_format_1_is_still_saved() {
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("saved.toml");
    run(&["decode", &sample("journal-1-recording.jsonl"), "--record", saved.to_str().unwrap()]);
    assert_eq!(
        fs::read_to_string(saved).unwrap(),
        "format = 1\n\n[[step]]\nexpect = \"REGISTER\"\n\n[[step]]\nsend = \"403\"\n"
    );
}

#[test]
fn a_keymap_of_format_1_still_loads() {
    crate::pty::Pty::start(&["register", "--keymap", &sample("keymap-1.toml")]).wait_for("f5 send");
}

#[test]
fn a_newer_format_is_refused_in_plain_words() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new.toml");
    fs::write(&path, "format = 2\nnovelty = true\n").unwrap();
    for args in [&["run", path.to_str().unwrap()][..], &["run", "register", "--profile", path.to_str().unwrap()]] {
        let ended = run(args);
        assert!(ended.code == 2 && ended.stderr.contains("has format 2"), "{ended:?}");
    }
}

#[test]
fn crlf_a_bom_utf_16_and_no_last_newline_change_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(order).collect();
    type Form<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let forms: [Form; 6] = [
        &|text| text.into(),
        &|text| text.replace('\n', "\r\n").into(),
        &|text| format!("\u{feff}{text}").into(),
        &|text| utf16(&text.replace('\n', "\r\n"), u16::to_le_bytes),
        &|text| utf16(text, u16::to_be_bytes),
        &|text| text.trim_end().into(),
    ];
    let results = forms.map(|form| {
        let [scenario, profile] = ["scenario-1.toml", "profile-1.toml"].map(|name| {
            let path = folder.path().join(name);
            fs::write(&path, form(&fs::read_to_string(sample(name)).unwrap())).unwrap();
            path.to_str().unwrap().to_owned()
        });
        report(&[&scenario, "--profile", &profile, "--seed", "1"]).1
    });
    assert!(results.iter().all(|result| *result == results[0]));

    let answers = forms.map(|form| finish(&mut sigladder(&["decompress"]), &form("f800a11c01860922860116f9236869\n")));
    assert!(answers.iter().all(|answer| answer.stdout.ends_with("\nhi\n")), "{answers:?}");
    let (sip, path) = (fs::read_to_string(&example()[0]).unwrap(), [folder.path().join("01-ue.sip")]);
    for form in [forms[2], forms[4]] {
        fs::write(&path[0], form(&sip)).unwrap();
        assert_eq!(compress(&path, &[], &[]), compress(&example()[..1], &[], &[]));
    }
}

#[test]
fn each_schema_refuses_unknown_keys_and_describes_its_own() {
    for (format, key) in [("scenario", "step"), ("profile", "imsi"), ("keymap", "keys")] {
        let schema: serde_json::Value = serde_json::from_str(&run(&["schema", format]).stdout).unwrap();
        assert!(schema["additionalProperties"] == false && schema["properties"][key].is_object(), "{format}");
    }
}
