//! The shipped procedures: each passes the conforming phone, and each rule catches a defect.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::thread;

use serde_json::Value;

use crate::common::run;
use crate::judge::run_and_judge;

pub fn list(what: &str) -> Vec<Value> {
    serde_json::from_str(&run(&["list", what, "--json"]).stdout).unwrap()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub fn texts(value: &Value) -> impl Iterator<Item = &str> {
    value.as_array().unwrap().iter().map(text)
}

/// The exit code and the report of a scenario, with `K=V` settings and `--flag=value`s. `judge` must agree.
pub fn outcome(scenario: &str, words: &str) -> (i32, Value) {
    let words = words.split_whitespace().flat_map(|word| [(!word.starts_with('-')).then_some("--set"), Some(word)]);
    run_and_judge(scenario, &words.flatten().collect::<Vec<_>>())
}

/// The findings that fail or warn.
pub fn breaches(report: &Value) -> impl Iterator<Item = &Value> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings.filter(|finding| matches!(text(&finding["outcome"]), "fail" | "warn"))
}

/// The same, with those that follow from another.
pub fn broken(report: &Value) -> impl Iterator<Item = &Value> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings.filter(|finding| matches!(text(&finding["outcome"]), "fail" | "warn") || finding["follows"].is_string())
}

/// The report of a run that must pass with no warning.
pub fn passing(scenario: &str, words: &str) -> Value {
    let (code, report) = outcome(scenario, words);
    let breaches: Vec<_> = breaches(&report).map(|finding| text(&finding["detail"])).collect();
    assert!(code == 0 && breaches.is_empty(), "{scenario} {words}: {}: {breaches:#?}", report["reason"]);
    report
}

/// The steps of the messages, in order, without those that are no step.
fn steps(report: &Value) -> String {
    let all = report["messages"].as_array().unwrap().iter().filter_map(|message| message["step"].as_str());
    let mut steps: Vec<_> = all.filter(|step| !step.is_empty()).collect();
    steps.dedup();
    steps.join(" ").replace("34229-c.2/", "/")
}

fn up_to(last: u8) -> String {
    (1..=last).map(|step| step.to_string()).collect::<Vec<_>>().join(" ")
}

/// Runs the test on each case, on two threads, and gives the complaints.
pub fn complaints<T: Send>(cases: Vec<T>, test: impl Fn(T) -> Option<String> + Sync) -> Vec<String> {
    let cases = Mutex::new(cases);
    let work = || std::iter::from_fn(|| cases.lock().unwrap().pop()).filter_map(&test).collect::<Vec<_>>();
    thread::scope(|scope| [scope.spawn(work), scope.spawn(work)].map(|worker| worker.join().unwrap()).concat())
}

#[test]
fn the_conforming_phone_passes_with_the_step_numbers_of_the_texts() {
    let under_aka = ["ipsec=esp", "ipsec=ports", "ipsec=off"];
    let under_any = ["auth=aka", "auth=aka ipsec=ports", "auth=aka ipsec=off", "auth=digest"];
    let procedures: [(&str, &[&str], String); 9] = [
        ("ue-rg-b-1-dip", &["", "ue.compress=true"], up_to(8)),
        ("ue-rg-b-1-dip-wrong-rspauth", &[""], up_to(4)),
        ("ue-rg-b-1-aka", &under_aka, up_to(8)),
        ("34229-13.4", &under_aka, up_to(10)),
        ("34229-c.2", &under_any, "4 5 6 7 8 9 10 11".into()),
        ("34229-c.2", &["auth=giba"], "4 7 8 9 10 11".into()),
        ("34229-c.2", &["emergency=true"], "4 5 6 7".into()),
        ("34229-c.30", &under_any, "/4 /5 /6 /7 /8 /9 /10 /11 0A 0B 0C 0D 1 2".into()),
        ("34229-c.30", &["auth=giba"], "/4 /7 /8 /9 /10 /11 0A 0B 0C 0D 1 2".into()),
    ];
    let mut cases = Vec::new();
    for (scenario, settings, expected) in &procedures {
        for (setting, transport) in settings.iter().flat_map(|setting| [(setting, "udp"), (setting, "tcp")]) {
            cases.push((scenario, format!("{setting} transport={transport} --seed={}", cases.len()), expected));
        }
    }
    let wrong = complaints(cases, |(scenario, words, expected)| {
        let seen = steps(&passing(scenario, &words));
        (seen != *expected).then(|| format!("{scenario} {words}: {seen}"))
    });
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn the_end_of_a_compartment_is_proved_only_while_the_phone_can_be_reached() {
    for words in ["ipsec=esp --seed=1", "ipsec=ports --seed=2", "ipsec=off --seed=3", "ipsec=off transport=tcp"] {
        let report = passing("ue-sc-b-1-aka", words);
        assert_eq!(steps(&report), up_to(18), "{words}");
        let proves = |finding: &Value| {
            finding["step"] == "19" && finding["rule"] == "TS24229-8.1-6" && finding["outcome"] == "pass"
        };
        assert!(report["findings"].as_array().unwrap().iter().any(proves), "{words}");
    }
    for words in ["transport=tcp", "transport=tcp ipsec=ports", "transport=tcp --ue-defect=keeps-compartment"] {
        let (code, report) = outcome("ue-sc-b-1-aka", words);
        assert_eq!((code, breaches(&report).count(), steps(&report)), (3, 0, up_to(18)), "{words}");
    }
    assert_eq!(outcome("ue-sc-b-1-aka", "ue.sms=0").0, 3, "a phone that saves no state cannot keep any");
}

#[test]
fn the_conforming_phone_passes_under_each_choice_of_the_profile() {
    let claims = "ics.mmtel=true ics.gruu=true ics.sms_over_ip=true ics.session_id=true ics.video=true ics.audio=true \
        ics.cs_to_ps_srvcc=true ics.cs_to_ps_srvcc_alerting=true ics.access_type_tag=true";
    let packages = "ue.subscribe=message-summary,reg,conference";
    let cases = vec![
        ("34229-c.30", format!("{claims} {packages} imei=001122334455660")),
        ("34229-c.30", format!("{claims} auth=digest ics.wlan=true network.qop=false")),
        ("34229-c.30", format!("{packages} ue.final_notify=late")),
        ("34229-c.30", format!("{packages} ue.final_notify=never ue.wildcard_contact=true")),
        ("34229-c.30", format!("{packages} auth=giba ue.unsubscribe=conference imsi=001010123456789")),
        ("34229-c.30", "ue.unsubscribe=[] algorithm=xor res_length=8 imsi=001010123456789".into()),
        ("34229-c.30", "ue.compress=false ue.change_to_tcp=true integrity=hmac-md5-96 encryption=des-ede3-cbc".into()),
        ("34229-c.2", format!("{claims} emergency=true ue.sqn=0x1000")),
        ("ue-sc-b-1-aka", "ue.nack=false network.pcscf_name=p.a1.under.test.com encryption=null".into()),
        ("ue-sc-b-1-aka", "sigcomp.rules=ietf network.ue_address=192.0.2.1 network.pcscf_address=192.0.2.2".into()),
        ("ue-sc-b-1-aka", format!("{claims} ue.preconditions=true")),
        ("34229-13.4", "ue.nack=false".into()),
        ("34229-13.4-probe", String::new()),
        ("34229-13.4-probe", "ue.nack=false transport=tcp".into()),
        ("34229-subscriptions", String::new()),
        ("34229-subscriptions", "auth=digest ue.subscribe=message-summary,reg".into()),
        ("call-mo", format!("{claims} transport=tcp")),
        ("call-mo", "auth=digest ue.preconditions=false".into()),
        ("call-mo", "emergency=true".into()),
        ("call-mo-cancel", "ipsec=ports".into()),
        ("call-mt", "transport=tcp".into()),
        ("call-mt-cancel", "auth=giba".into()),
        ("call-mt-cancel", "--fault=1=segfault".into()),
        ("aka-bad-mac", String::new()),
        ("aka-resync", String::new()),
        ("aka-resync", "ipsec=ports transport=tcp".into()),
        ("reregister", String::new()),
        ("reregister", "transport=tcp".into()),
        ("reregister", "ipsec=ports".into()),
        ("reregister", "--fault=4=esp-bad-icv".into()),
        ("reregister", "auth=digest".into()),
        ("reregister", "auth=giba".into()),
    ];
    complaints(cases, |(scenario, words)| {
        passing(scenario, &words);
        None
    });
}

#[test]
fn each_unsubscription_is_a_step_and_a_refresh_is_none() {
    let packages = "auth=giba ue.compress=false ue.subscribe=conference,reg,message-summary";
    let ending =
        |words: &str| steps(&passing("34229-c.30", &format!("{packages} {words}"))).replace("/4 /7 /8 /9 /10 /11 ", "");
    assert_eq!(ending(""), "0A 0B 0C 0D 0A 0B 0C 0D 0A 0B 0C 0D 1 2");
    assert_eq!(ending("ue.unsubscribe=reg ue.final_notify=never"), "0A 0B 0C 1 2");
    assert_eq!(ending("ue.unsubscribe=reg ue.final_notify=late"), "0A 0B 0C 1 2 0D");

    let shipped = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios/34229-c.30.toml")).unwrap();
    let refreshes = r#"ue = "subscribe"
        [[step]]
        ue = "reregister"
        [[step]]
        ue = "deregister""#;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("refresh.toml");
    std::fs::write(&path, shipped.replace(r#"ue = "deregister""#, refreshes)).unwrap();
    let report = passing(path.to_str().unwrap(), "auth=digest ue.compress=false");
    assert_eq!(report["messages"].as_array().unwrap().len(), 20);
}

#[test]
fn every_message_of_a_call_is_judged_by_its_association() {
    for (scenario, defect, rule, steps) in [
        ("call-mo", "wrong-association", "RFC3329-2.3-14", "1 4 6 10 11"),
        ("call-mo-cancel", "wrong-association", "RFC3329-2.3-14", "1 4 7"),
        ("call-mt", "answers-in-clear", "protected-response", "2 4 6 7 8 11"),
        ("call-mt-cancel", "answers-in-clear", "protected-response", "2 2A 4 6 7"),
        ("ue-sc-b-1-aka", "answers-in-clear", "protected-response", "8 15 17"),
        ("34229-c.2", "answers-in-clear", "protected-response", "11"),
    ] {
        let (code, report) = outcome(scenario, &format!("ue.compress=false --ue-defect={defect}"));
        let failed = broken(&report).filter(|finding| finding["rule"] == rule && finding["step"] != "register/8");
        let seen: Vec<_> = failed.map(|finding| text(&finding["step"])).collect();
        assert_eq!((code, seen.join(" ")), (1, steps.into()), "{scenario}");
    }
}

#[test]
fn no_rule_lacks_a_defect() {
    let (rules, defects) = (list("rules"), list("defects"));
    let caught: BTreeSet<_> = defects.iter().flat_map(|defect| texts(&defect["rules"])).collect();
    let idle: Vec<_> = rules.iter().map(|rule| text(&rule["name"])).filter(|rule| !caught.contains(rule)).collect();
    assert!(rules.len() > 250 && idle.is_empty(), "{idle:?}");
}

#[test]
fn a_stall_after_the_challenge_is_explained() {
    for (scenario, words, explanation) in [
        ("34229-c.2", "--ue-defect=res-as-hex", "RES is used as hex text"),
        ("34229-c.2", "--ue-defect=op-as-opc ipsec=ports", "give that value as `opc`, not `op`"),
        ("34229-c.2", "--ue-defect=op-as-opc", "give that value as `opc`, not `op`"),
        ("34229-c.2", "--ue-defect=ignores-challenge", "drops protocol 50"),
        ("34229-c.2", "--fault=5=aka-bad-mac", "reports a bad MAC"),
        ("34229-c.2", "ue.sqn=0x1000", "its SIM has reached SQN 0x1000"),
        ("ue-rg-b-1-dip", "--ue-defect=wrong-password", "password is not the profile's"),
    ] {
        let (_, report) = outcome(scenario, words);
        assert!(report.to_string().contains(explanation), "{words}: {:#?}", breaches(&report).collect::<Vec<_>>());
    }
}

#[test]
fn what_cannot_be_judged_is_skipped_with_the_reason() {
    let report = passing("ue-sc-b-1-aka", "ipsec=ports");
    let findings = report["findings"].as_array().unwrap();
    let of_spi: Vec<_> = findings.iter().filter(|finding| finding["rule"] == "RFC3329-2.3-14").collect();
    assert!(!of_spi.is_empty());
    assert!(
        of_spi.iter().all(|finding| finding["outcome"] == "skipped" && text(&finding["detail"]).contains("no SPI"))
    );
}
