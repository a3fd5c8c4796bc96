//! What `decode` says of captures of things going wrong, and of real handsets.

use serde_json::Value;

use crate::common::*;

fn decoded(file: &str, flags: &[&str]) -> String {
    let path = shared(file);
    let output = sigladder(&["decode"]).arg(path).args(flags).output().unwrap();
    assert!(output.status.success(), "{file}");
    String::from_utf8(output.stdout).unwrap()
}

/// What stands before the first message, on one line.
fn summary(file: &str) -> String {
    Vec::from_iter(decoded(file, &[]).split("── ").next().unwrap().split_whitespace()).join(" ")
}

/// Each failure as "frame rule side".
fn failures(file: &str) -> Vec<String> {
    let lines =
        Vec::from_iter(decoded(file, &["--jsonl"]).lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    let of = |line: &Value| {
        let failed = line["findings"].as_array().unwrap().iter().filter(|it| it["outcome"] == "fail");
        Vec::from_iter(failed.map(|it| format!("{} {} {}", line["frame"], it["rule"], line["from"]).replace('"', "")))
    };
    lines.iter().flat_map(of).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn each_thing_that_goes_wrong_is_named() {
    for (name, said, failed) in [
        ("ims-wrong-aka-response", "the response is wrong", &["3 credentials ue"][..]),
        ("ims-qop-without-nc", "`nc`", &["3 RFC2617-3-8 ue", "3 RFC2617-3-6 ue"]),
        ("ims-401-loop", "three challenges, none answered. Likeliest cause:", &[]),
        ("ims-syn-in-esp-unanswered", "four TCP SYNs under ESP", &[]),
        ("ims-dereg-200-outside-esp", "in clear between the protected ports", &["10 net-uses-sa net"]),
        ("ims-401-gives-ck-ik-to-phone", "`ck` and `ik`", &["2 net-keys-removed net"]),
        ("roles-pcscf-pings-first", "1 registration.", &[]),
    ] {
        let file = format!("diagnosis/{name}.pcap");
        assert!(summary(&file).contains(said), "{}", summary(&file));
        assert_eq!(failures(&file), failed, "{name}");
    }
    assert!(
        decoded("diagnosis/roles-pcscf-pings-first.pcap", &["--jsonl"])
            .lines()
            .next()
            .unwrap()
            .contains(r#""from":"net""#)
    );
}

#[test]
#[ignore = "needs ../shared"]
fn frames_from_before_the_first_keep_their_times() {
    let lines = decoded("diagnosis/earlier-than-first.pcapng", &["--jsonl"]);
    let times = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["time"].as_f64().unwrap());
    assert_eq!(Vec::from_iter(times), [0.0, -10.0, -5.0]);
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_core_has_a_column_for_each_node_and_no_false_retransmission() {
    assert!(failures("captures/volte-register-plain.pcapng").contains(&"429 net-keys-removed net".into()));
    let file = "captures/volte-register-esp-null.pcapng";
    assert!(failures(file).contains(&"698 protected-response ue".into()));
    let has_heads = |ladder: &str, heads: &str| ladder.lines().any(|line| line.split_whitespace().eq(heads.split(' ')));
    let ladder = decoded(file, &["--text", "-"]);
    assert!(has_heads(&ladder, "UE UE P-CSCF I-CSCF S-CSCF") && !ladder.contains('×'), "{ladder}");
    assert!(has_heads(&decoded(file, &["--text", "-", "--ue", "001011234567893"]), "UE P-CSCF"));
}
