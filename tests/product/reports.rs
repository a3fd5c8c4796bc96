//! The reports as files, read by the programs that their readers use. Also `completions` and `man`.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::captures::{pcap, tshark};
use crate::common::{Ended, finish, run, shared, sigladder};
use crate::messages::OPTIONS;

/// Runs the program in a new folder, where its reports go.
fn in_folder(args: &[&str], input: &[u8]) -> (TempDir, Ended) {
    let folder = tempfile::tempdir().unwrap();
    let ended = finish(sigladder(args).current_dir(&folder), input);
    (folder, ended)
}

/// What headless Chromium prints for a page.
fn chromium(folder: &Path, page: &str, task: &str) -> String {
    let mut command = Command::new("chromium");
    command.current_dir(folder).args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
    command.args(["--disable-background-networking", "--disable-component-update", "--disable-sync"]);
    if finish(Command::new("id").arg("-u"), b"").stdout.trim() == "0" {
        command.arg("--no-sandbox");
    }
    command.args(["--user-data-dir=profile", task]).arg(format!("file://{}", folder.join(page).display()));
    let ended = finish(&mut command, b"");
    assert_eq!(ended.code, 0, "{ended:?}");
    ended.stdout
}

#[test]
fn a_report_that_would_be_lost_or_overwrite_the_input_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.sip"), OPTIONS).unwrap();
    for (flags, cause) in [
        (&["--html", "./a.sip"][..], "it is the file being read"),
        (&["--html", "x", "--json", "x"], "two outputs are to go there"),
        (&["--html", "x", "--record", "./x"], "two outputs are to go there"),
        (&["--html", "none/x"], "its folder does not exist"),
        (&["--html", "."], "it is a folder"),
        (&["--jsonl", "--text", "-"], "cannot both go to standard output"),
    ] {
        let ended = finish(sigladder(&["decode", "a.sip"]).args(flags).current_dir(&folder), b"");
        assert!(ended.code == 2 && ended.stderr.contains(cause), "{ended:?}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("a.sip")).unwrap(), OPTIONS);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error_and_the_other_reports_are_still_written() {
    let (folder, ended) = in_folder(&["decode", "-", "--json", "/dev/full", "--text", "a"], OPTIONS.as_bytes());
    assert!(ended.code == 2 && ended.stderr.contains("cannot write /dev/full"), "{ended:?}");
    assert!(fs::read_to_string(folder.path().join("a")).unwrap().contains("OPTIONS"));
}

#[test]
fn what_is_printed_is_anonymized_too_and_no_terminal_obeys_it() {
    let hostile = OPTIONS.replace("Call-ID: c1", "Call-ID: \x1b]0;x\x07\u{9b}2J");
    for flags in [&[][..], &["--jsonl"], &["--anonymize"], &["--anonymize", "--jsonl"]] {
        let ended = finish(sigladder(&["decode", "-"]).args(flags), &pcap(&[hostile.as_bytes()]));
        assert!(ended.stdout.contains("OPTIONS") && !ended.stdout.contains(['\x1b', '\x07', '\u{9b}']), "{ended:?}");
        for personal in ["Zoë", "example.com", "10.0.0.1"] {
            assert_eq!(ended.stdout.contains(personal), !flags.contains(&"--anonymize"), "{ended:?}");
        }
    }
}

#[test]
#[ignore = "needs chromium"]
fn in_a_browser_a_peers_markup_is_text_and_the_page_prints() {
    let markup = "</pre></script><script>document.title=1</script><img src=x><h1>owned</h1>";
    let hostile = format!("SIP/2.0 200 {markup}\r\nCSeq: {markup}\r\n\r\n{markup}");
    let (folder, _) = in_folder(&["decode", "-", "--html", "a.html"], &pcap(&[OPTIONS.as_bytes(), hostile.as_bytes()]));
    let dom = chromium(folder.path(), "a.html", "--dump-dom");
    assert_eq!(["<script", "<img", "<h1", "<article"].map(|tag| dom.matches(tag).count()), [0, 0, 1, 2]);
    assert!(dom.contains("&lt;h1&gt;owned&lt;/h1&gt;") && dom.contains("\"Zoë\""), "{dom}");
    chromium(folder.path(), "a.html", "--print-to-pdf=a.pdf");
    assert!(fs::read(folder.path().join("a.pdf")).unwrap().starts_with(b"%PDF"));
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn tshark_reads_our_pcapng_with_the_findings_as_comments() {
    let capture = shared("captures/sigcomp-imsdroid-call.pcapng");
    let (folder, _) = in_folder(&["decode", capture.to_str().unwrap(), "--pcap", "a.pcapng"], b"");
    let fields = ["-Tfields", "-esip.CSeq", "-eframe.comment"];
    let frames = tshark(folder.path(), &[&["-r", "a.pcapng", "-o", "sigcomp.decomp.msg:TRUE"][..], &fields].concat());
    assert_eq!((frames.len(), frames.iter().filter(|frame| !frame.starts_with('\t')).count()), (122, 114));
    assert!(frames[24].contains("refused frame 24") && frames[68].contains("FAIL RFC5049-9.1-7"), "{frames:?}");
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn no_identity_that_tshark_finds_in_a_public_capture_survives_anonymizing() {
    let fields = "sip.from.user sip.to.user sip.contact.user sip.r-uri.host sip.from.host sip.auth.username \
        sip.auth.nonce sip.auth.digest.response sip.auth.ck sip.P-Access-Network-Info.utran-cell-id-3gpp \
        sip.display.info sdp.connection_info.address ip.src ipv6.src";
    let folder = tempfile::tempdir().unwrap();
    let captures = fs::read_dir(shared("captures")).unwrap().map(|entry| entry.unwrap().path());
    let mut merge = Command::new("mergecap");
    merge
        .current_dir(&folder)
        .args(["-a", "-w", "all"])
        .args(captures.filter(|path| path.to_str().unwrap().contains(".pcap")));
    assert_eq!(finish(&mut merge, b"").code, 0);
    let fields: Vec<_> = fields.split_whitespace().map(|field| format!("-e{field}")).collect();
    let options = [
        "-r",
        "all",
        "-Y",
        "sip",
        "-Tfields",
        "-osigcomp.decomp.msg:TRUE",
        "-oesp.enable_null_encryption_decode_heuristic:TRUE",
    ];
    let found =
        tshark(folder.path(), &options.into_iter().chain(fields.iter().map(String::as_str)).collect::<Vec<_>>());
    let mut values: Vec<_> =
        found.iter().flat_map(|line| line.split(['\t', ',', '"'])).filter(|it| it.len() > 4).collect();
    values.sort_unstable();
    values.dedup();
    values.retain(|value| !value.to_lowercase().starts_with("anonymous") && value.contains(|c| !"0.".contains(c)));
    assert!(values.len() > 50, "{values:?}");
    let flags = ["decode", "all", "--anonymize", "--pcap", "a.pcapng", "--json", "a.json"];
    assert_eq!(finish(sigladder(&flags).current_dir(&folder), b"").code, 0);
    for name in ["a.pcapng", "a.json"] {
        let report = fs::read(folder.path().join(name)).unwrap();
        let left: Vec<_> = values.iter().filter(|it| memchr::memmem::find(&report, it.as_bytes()).is_some()).collect();
        assert!(left.is_empty(), "{name}: {left:?}");
    }
}

const K: &str = "k=8f3a11c2d47e905b6a0cde72f1843b59";
const OPC: &str = "opc=27be64d0a9135fc8e2704b9d36a1c5f7";
const PASSWORD: &str = "password=correct-horse";
const SUBSCRIBER: [&str; 6] = ["--set", K, "--set", OPC, "--set", PASSWORD];
const REPORTS: [&str; 6] =
    ["--json=a.json", "--junit=a.xml", "--html=a.html", "--mermaid=a.mmd", "--text=a.txt", "--pcap=a.pcapng"];

/// The SIP of each message in a folder's `a.json`.
fn sent(folder: &TempDir) -> Vec<String> {
    let report: Value = serde_json::from_slice(&fs::read(folder.path().join("a.json")).unwrap()).unwrap();
    report["messages"].as_array().unwrap().iter().map(|it| it["sip"].as_str().unwrap().to_owned()).collect()
}

/// The SIP that `decode` finds, and what it warns of.
fn decoded(folder: &TempDir, args: &[&str]) -> (Vec<String>, String) {
    let ended = finish(sigladder(&["decode", "--jsonl"]).args(args).current_dir(folder), b"");
    let firsts = ended.json_lines().into_iter().filter(|line| line["repeat"] == false);
    (firsts.filter_map(|line| line["sip"].as_str().map(String::from)).collect(), ended.stderr)
}

/// Those of the words that are in any file of the folder, or in what was printed.
fn found<'a>(folder: &TempDir, ended: &Ended, words: &[&'a str]) -> Vec<&'a str> {
    let files = fs::read_dir(folder).unwrap().map(|entry| fs::read(entry.unwrap().path()).unwrap());
    let texts = files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned() + &hex::encode(bytes));
    let all = texts.chain([ended.stdout.clone(), ended.stderr.clone()]).collect::<String>().to_lowercase();
    words.iter().copied().filter(|word| all.contains(&word.to_lowercase())).collect()
}

#[test]
fn the_pcap_of_a_run_is_decrypted_with_the_profile_and_not_without() {
    for choice in ["encryption=aes-cbc", "encryption=des-ede3-cbc", "transport=tcp"] {
        let (folder, _) =
            in_folder(&[&["run", "34229-c.30", "--set", choice][..], &SUBSCRIBER, &REPORTS].concat(), b"");
        let sent = sent(&folder);
        assert!(sent.len() > 10);
        assert_eq!(decoded(&folder, &[&["a.pcapng"][..], &SUBSCRIBER].concat()), (sent.clone(), String::new()));
        let (clear, warnings) = decoded(&folder, &["a.pcapng"]);
        assert!(clear == sent[..2] && warnings.contains("--profile"), "{choice}: {warnings}");
    }
}

#[test]
fn decode_writes_the_esp_keys_when_no_other_report_is_asked_for() {
    let (folder, _) = in_folder(&["run", "register", "--pcap=a.pcap"], b"");
    decoded(&folder, &["a.pcap", "--esp-keys=esp_sa"]);
    assert_eq!(fs::read_to_string(folder.path().join("esp_sa")).unwrap().lines().count(), 4);
}

#[test]
fn a_journal_decodes_as_it_was_run_and_a_torn_last_entry_is_reported() {
    let (folder, _) = in_folder(&["run", "register", "--json=a.json", "--journal=whole"], b"");
    assert_eq!(decoded(&folder, &["whole"]), (sent(&folder), String::new()));
    let journal = fs::read(folder.path().join("whole")).unwrap();
    fs::write(folder.path().join("torn"), &journal[..journal.len() - 5]).unwrap();
    let (sip, warning) = decoded(&folder, &["torn"]);
    assert!(sip == sent(&folder) && warning.contains("is torn"), "{warning}");
}

#[test]
fn the_network_of_a_capture_is_saved_as_a_scenario_that_a_phone_passes() {
    let (folder, _) = in_folder(&["run", "register", "--set=auth=digest", "--pcap=a.pcap"], b"");
    for args in [&["decode", "a.pcap", "--record=a.toml"][..], &["run", "a.toml"]] {
        let ended = finish(sigladder(args).current_dir(&folder), b"");
        assert_eq!(ended.code, 0, "{ended:?}");
    }
}

#[test]
fn no_output_of_a_run_holds_a_long_term_key_or_the_password() {
    let secrets = [K, OPC, PASSWORD].map(|setting| setting.split_once('=').unwrap().1);
    let others = ["--journal=journal", "--record=a.toml", "--log=log", "--esp-keys=esp_sa"];
    for (scenario, defect) in
        [("ue-sc-b-1-aka", "op-as-opc"), ("ue-sc-b-1-aka", "swapped-keys"), ("ue-rg-b-1-dip", "wrong-password")]
    {
        let (folder, ended) =
            in_folder(&[&["run", scenario, "--ue-defect", defect][..], &SUBSCRIBER, &REPORTS, &others].concat(), b"");
        assert_eq!((ended.code, found(&folder, &ended, &secrets)), (1, vec![]), "{defect}");
    }
}

#[test]
fn an_anonymized_run_names_neither_the_subscriber_nor_its_network() {
    let subscriber =
        ["--set=imsi=\"262015550001234\"", "--set=imei=\"356938035643809\"", "--set=tel_uri=tel:+4930901820"];
    let words = ["5550001234", "mcc262", "35693803", "30901820", "3ffe:501", "3ffe0501"];
    let args = [&["run", "ue-sc-b-1-aka", "--ue-defect=keeps-compartment"][..], &subscriber, &REPORTS].concat();
    let (folder, ended) = in_folder(&args, b"");
    assert!(found(&folder, &ended, &words).len() >= 5, "{ended:?}");
    let (folder, ended) = in_folder(&[&args[..], &["--anonymize"]].concat(), b"");
    assert_eq!((ended.code, found(&folder, &ended, &words)), (1, vec![]));
    assert_eq!(decoded(&folder, &["a.pcapng"]).0, sent(&folder));
}

#[test]
fn a_file_that_cannot_be_anonymized_is_refused_and_not_written() {
    for flag in ["--journal", "--log", "--record", "--esp-keys"] {
        let (folder, ended) = in_folder(&["run", "register", "--anonymize", flag, "a"], b"");
        assert!(ended.code == 2 && ended.stderr.contains("cannot be used with"), "{ended:?}");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0, "{flag}");
    }
}

#[test]
fn warnings_and_a_saved_scenario_are_anonymized_too() {
    let scenario =
        "format = 1\ninclude = 'register'\n[[step]]\nsend = 'OPTIONS'\nheaders.Reply-To = '<sip:carol@corp.test>'";
    let inputs = tempfile::tempdir().unwrap();
    fs::write(inputs.path().join("a.toml"), scenario).unwrap();
    finish(sigladder(&["run", "a.toml", "--journal=journal", "--pcap=esp"]).args(SUBSCRIBER).current_dir(&inputs), b"");
    for (name, word, warning) in [("journal", "carol", "no checks or faults"), ("esp", "3ffe:501", "cannot be read")] {
        let input = fs::read(inputs.path().join(name)).unwrap();
        let (folder, ended) = in_folder(&["decode", "-", "--record=b.toml"], &input);
        assert_eq!(found(&folder, &ended, &[word]), [word]);
        let (folder, ended) = in_folder(&["decode", "-", "--record=b.toml", "--anonymize"], &input);
        assert!(found(&folder, &ended, &[word]).is_empty() && ended.stderr.contains(warning), "{ended:?}");
    }
}

/// The start line and headers of each message, as tshark has them.
fn heads_in_tshark(folder: &TempDir, options: &[&str]) -> Vec<String> {
    let fields = ["-Tjson", "-esip.Request-Line", "-esip.Status-Line", "-esip.msg_hdr", "-osigcomp.decomp.msg:TRUE"];
    let packets: Vec<Value> =
        serde_json::from_str(&tshark(folder.path(), &[options, &fields].concat()).concat()).unwrap();
    let head = |packet: &Value| {
        let field = |name: &str| packet["_source"]["layers"][name][0].as_str().unwrap_or_default();
        format!("{}{}\r\n{}", field("sip.Request-Line"), field("sip.Status-Line"), field("sip.msg_hdr"))
    };
    packets.iter().map(head).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decompresses_the_pcap_of_a_run_to_the_sip_that_was_sent() {
    let (folder, _) = in_folder(&["run", "register", "--set=auth=digest", "--json=a.json", "--pcap=a.pcap"], b"");
    assert_eq!(heads_in_tshark(&folder, &["-ra.pcap", "-Ysigcomp"]), sent(&folder));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decrypts_with_the_exported_keys_and_finds_every_icv_right() {
    let options = ["-ra.pcapng", "-oesp.enable_encryption_decode:TRUE", "-oesp.enable_authentication_check:TRUE"];
    for [integrity, encryption] in
        [["integrity=hmac-sha-1-96", "encryption=aes-cbc"], ["integrity=hmac-md5-96", "encryption=des-ede3-cbc"]]
    {
        let run = ["run", "ue-sc-b-1-aka", "--esp-keys=of-run", "--set", integrity, "--set", encryption];
        let (folder, _) = in_folder(&[&run[..], &SUBSCRIBER, &REPORTS].concat(), b"");
        decoded(&folder, &[&["a.pcapng", "--esp-keys=esp_sa"][..], &SUBSCRIBER].concat());
        let table = |name| fs::read_to_string(folder.path().join(name)).unwrap().lines().map(String::from).collect();
        let [of_run, of_decode]: [BTreeSet<_>; 2] = ["of-run", "esp_sa"].map(table);
        assert_eq!(of_run, of_decode);
        let valid = ["-Y!esp || esp.icv_good == 1"];
        let (heads, sent) = (heads_in_tshark(&folder, &[&options[..], &valid].concat()), sent(&folder));
        // Step 18 needs state that the phone has dropped, and the NACK that follows has no SIP.
        assert_eq!(heads[..17], sent[..17]);
    }
}

#[test]
fn the_man_page_and_the_completions_know_every_subcommand() {
    let help = run(&["--help"]).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let names: Vec<_> = names.filter(|name| *name != "help").collect();
    assert!(names.contains(&"decode"), "{help}");
    let page = run(&["man"]).stdout;
    assert!(names.iter().all(|name| page.contains(&format!(".SH \"SIGLADDER {}\"", name.to_uppercase()))), "{page}");
    assert!(page.contains("\\-\\-anonymize") && page.contains("EXIT STATUS"));
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = run(&["completions", shell]).stdout;
        assert!(names.iter().chain(&["anonymize"]).all(|name| script.contains(name)), "{shell}");
    }
}

#[test]
#[ignore = "needs bash"]
fn bash_completes_a_flag() {
    let ask = "COMP_WORDS=(sigladder decode --anon); COMP_CWORD=2; _sigladder sigladder --anon decode; echo $COMPREPLY";
    let script = run(&["completions", "bash"]).stdout + ask;
    assert_eq!(finish(&mut Command::new("bash"), script.as_bytes()).stdout, "--anonymize\n");
}
