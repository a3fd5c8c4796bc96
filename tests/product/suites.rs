//! `run --suite` and `compare`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::common::{Ended, finish, sigladder};
use crate::files::sample;
use crate::procedures::{text, texts};
use crate::sockets::network::Network;
use crate::sockets::peer::{Peer, SUBSCRIBER, header};

/// Runs the program in a folder. SUITE stands for the sample of format 1.
fn in_folder(folder: &Path, line: &str) -> Ended {
    let words = line.split_whitespace().map(|word| word.replace("SUITE", &sample("suite-1.toml")));
    finish(sigladder(&[]).args(words).current_dir(folder), b"")
}

fn json_in(folder: &Path, name: &str) -> Value {
    serde_json::from_slice(&fs::read(folder.join(name)).unwrap()).unwrap()
}

fn each<'a>(report: &'a Value, field: &str) -> Vec<&'a str> {
    report["runs"].as_array().unwrap().iter().map(|run| text(&run[field])).collect()
}

#[test]
fn a_suite_leaves_out_what_the_ics_says_and_goes_on_after_a_failure() {
    let folder = tempfile::tempdir().unwrap();
    let line = "run --suite SUITE --ue-defect response-with-other-cseq --skip register --set password=hunter2 \
        --results r --json r.json --junit r.xml --html r.html";
    let ended = in_folder(folder.path(), line);
    let report = json_in(folder.path(), "r.json");
    assert_eq!(each(&report, "name"), ["ue-rg-b-1-dip", "ue-op-b-2-dip", "ue-se-b-3-dip"]);
    assert_eq!((ended.code, each(&report, "verdict")), (1, vec!["fail"; 3]), "{ended:?}");
    assert_eq!(Vec::from_iter(texts(&report["left_out"])), ["ue-op-b-1-dip"]);
    assert_eq!(ended.stdout.matches("RFC3261-8.2-38").count(), 1, "each defect once: {}", ended.stdout);
    assert!(ended.stdout.contains("in 3 tests") && ended.stderr.contains("[3/3] ue-se-b-3-dip FAIL"), "{ended:?}");

    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(read("r.xml").matches("<testsuite ").count(), 4);
    let page = read("r.html");
    for part in [env!("CARGO_PKG_VERSION"), "ics.sends_options=false", "href=\"#run3\"", "id=\"run3\"", "left out"] {
        assert!(page.contains(part), "{part}");
    }
    for name in ["r.html", "r.json", "r/results.toml", "r/ue-rg-b-1-dip.jsonl"] {
        assert!(!read(name).contains("hunter2"), "{name}");
    }
}

#[test]
fn a_resumed_run_plays_only_what_is_missing_and_only_under_the_same_conditions() {
    let folder = tempfile::tempdir().unwrap();
    let run = |more: &str| in_folder(folder.path(), &format!("run --suite SUITE --results r --json r.json {more}"));
    assert_eq!(run("--only rg,se").code, 0);
    let first = json_in(folder.path(), "r.json");
    fs::write(folder.path().join("r/ue-se-b-3-dip.jsonl"), "cut short").unwrap();
    let resumed = run("--resume");
    assert!(resumed.code == 0 && resumed.stderr.contains("3 tests to run, 1 kept"), "{resumed:?}");
    assert_eq!(json_in(folder.path(), "r.json")["runs"][0], first["runs"][0]);
    let other = run("--resume --set transport=tcp");
    assert!(other.code == 2 && other.stderr.contains("this one has transport="), "{other:?}");
}

#[test]
fn a_comparison_says_what_broke_and_what_was_mended() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line: &str| in_folder(folder.path(), line);
    run("run --suite SUITE --skip register --ue-defect no-allow-events --results old");
    run("run --suite SUITE --skip register --ue-defect no-route --results new --json new.json");
    run("run --suite SUITE --skip register --results good --json good.json");
    let changes = |line: &str| {
        let ended = run(line);
        let found: Value = serde_json::from_str(&ended.stdout).unwrap();
        let changes = found["changes"].as_array().unwrap().iter().map(|it| json!([it["name"], it["change"]]));
        (ended.code, Value::from_iter(changes))
    };
    assert_eq!(changes("compare old new.json --json"), (1, json!([["ue-rg-b-1-dip", "broken"]])));
    assert_eq!(changes("compare new.json good.json --json"), (0, json!([["ue-rg-b-1-dip", "mended"]])));
    assert_eq!(changes("compare good good.json --json"), (0, json!([])));
    assert_eq!(run("compare good SUITE").code, 2);
}

#[test]
fn a_mistake_in_a_suite_or_a_pattern_is_named() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mine.toml"), "format = 1\nscenarios = ['register', 'regster']\n").unwrap();
    for (line, words) in [
        ("run --suite mine.toml", "mine.toml:2"),
        ("run --suite ipv6ready-dp", "ipv6ready-dip"),
        ("run --suite SUITE --only ue-zz", "matches no test"),
    ] {
        let ended = in_folder(folder.path(), line);
        assert!(ended.code == 2 && ended.stderr.contains(words), "{line}: {ended:?}");
    }
}

/// The phone keeps its registration for the second test, is dead in the third, and is back for the fourth.
#[test]
fn an_outside_phone_is_restarted_only_when_it_must_be() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| fs::write(folder.path().join(name), format!("format = 1\n{text}")).unwrap();
    let steps = "initial = 'registered'\nstep = [{ send = 'OPTIONS' }, { expect = '200' }]";
    ["a", "b", "c", "d"].iter().for_each(|name| file(&format!("{name}.toml"), steps));
    file("all.toml", "scenarios = ['a.toml', 'b.toml', 'c.toml', 'd.toml']\nset.auth = 'digest'");
    let (suite, prompts) = (folder.path().join("all.toml"), folder.path().join("prompts"));
    let hook = format!("echo >>\"{}\"", prompts.display());
    let network = Network::with("--timeout 3 --results r", &["--suite", suite.to_str().unwrap(), "--on-prompt", &hook]);
    let prompted = || fs::read_to_string(&prompts).unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ");
    let answer = |phone: &Peer, last: &str| {
        let request = std::iter::repeat_with(|| phone.text()).find(|it| it != last).unwrap();
        let copied = ["Via", "From", "Call-ID", "CSeq"].map(|name| format!("{name}: {}\r\n", header(&request, name)));
        let to = header(&request, "To");
        phone.send(format!("SIP/2.0 200 OK\r\n{}To: {to};tag=1\r\nContent-Length: 0\r\n\r\n", copied.concat()));
        request
    };
    let mut phone = Peer::new(network.address, SUBSCRIBER);
    phone.register();
    answer(&phone, &answer(&phone, ""));
    let mut polls = (0..600).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(50)));
    assert!(polls.any(|_| prompted() == "register restart restart"), "{}", prompted());
    // As it shuts down, it deregisters. That is no test's first message.
    let mut leaving = Peer::new(network.address, SUBSCRIBER);
    let farewell = leaving.request("REGISTER", "Expires: 0\r\n");
    leaving.send(farewell);
    assert!(leaving.text().starts_with("SIP/2.0 "));
    let mut phone = Peer::new(network.address, SUBSCRIBER);
    phone.register();
    answer(&phone, "");

    let judged = network.end();
    assert_eq!(each(&judged.ends(3).report, "verdict"), ["pass", "pass", "inconclusive", "pass"], "{judged}");
    judged.says("still registered from an earlier test").says("did not register within 3 s");
    let again =
        in_folder(folder.path(), &format!("judge b.toml {}/r/b.jsonl --json -", judged.folder.path().display()));
    assert_eq!(serde_json::from_str::<Value>(&again.stdout).unwrap()["findings"], judged.report["runs"][1]["findings"]);
}
