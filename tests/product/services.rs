//! Short messages, media and present-day security: against the built-in phone, tshark, scapy and baresip.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::captures::tshark;
use crate::clients::with_baresip_set_up;
use crate::common::{finish, sigladder};
use crate::procedures::{complaints, outcome, passing, text};

/// The titles of a report's `messages` or `events`, with the notes under them.
fn told(report: &Value) -> String {
    let rows = ["messages", "events"].into_iter().flat_map(|kind| report[kind].as_array().unwrap());
    let words = rows.flat_map(|row| [&row["title"]].into_iter().chain(row["notes"].as_array().into_iter().flatten()));
    words.map(text).collect::<Vec<_>>().join("\n")
}

#[test]
fn the_conforming_phone_passes_and_the_ladder_tells_what_happened() {
    let long = format!("ue.status_report=true ue.text={}", "x".repeat(200));
    let cases: Vec<(&str, &str, &[&str])> = vec![
        ("sms-mo", "", &["SMS-SUBMIT to +12025550123: \"Hello from the phone\"", "202 Accepted", "RP-ACK"]),
        ("sms-mo", &long, &["part 2 of 2", "SMS-STATUS-REPORT: delivered"]),
        ("sms-mo-refused", "transport=tcp", &["RP-ERROR, cause 21 (transfer rejected)"]),
        ("sms-mt", "auth=digest network.digest=SHA-512-256", &["\"Привет, 你好 (UCS-2)\"", "part 2 of 2"]),
        ("call-media", "network.codecs=evs", &["sends EVS/16000, echoed", "DTMF: 5 for 100 ms", "0 lost", "50 echoed"]),
        ("call-media", "auth=digest ue.codecs=g722", &["sends G722/8000", "0 packets in 2.0 s on hold"]),
        ("34229-8.1", "encryption=aes-gcm transport=tcp", &[]),
        ("34229-8.2", "integrity=aes-gmac", &[]),
        ("34229-9.1", "", &[]),
        ("34229-9.2", "", &[]),
        ("34229-10.1", "auth=giba", &["503 Service Unavailable"]),
        ("34229-12.2a", "", &["504 Server Time-out"]),
    ];
    let wrong = complaints(cases, |(scenario, words, phrases)| {
        let told = told(&passing(scenario, words));
        phrases.iter().find(|phrase| !told.contains(*phrase)).map(|phrase| format!("no `{phrase}` in\n{told}"))
    });
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn each_procedure_fails_the_phone_that_it_is_there_to_catch() {
    let cases = vec![
        ("sms-mt", "ue.inbox_full=true", "sms-accepted"),
        ("34229-8.1", "encryption=aes-gcm --ue-defect=less-preferred-algorithm", "TS24229-5.1-222"),
        ("34229-8.2", "--ue-defect=reuses-security-client", "TS24229-5.1-190"),
        ("34229-10.1", "--ue-defect=subscribes-before-retry-after", "TS24229-5.1-354"),
        ("34229-12.2", "--ue-defect=redials-after-503", "TS24229-5.1-474"),
        ("34229-9.2", "--ue-defect=ignores-stale-sqn", "TS24229-5.1-248"),
    ];
    let wrong = complaints(cases, |(scenario, words, rule)| {
        let (code, report) = outcome(scenario, words);
        let is_named = |finding: &Value| finding["rule"] == rule && finding["outcome"] != "pass";
        (code != 1 || !report["findings"].as_array().unwrap().iter().any(is_named))
            .then(|| format!("{scenario} {words}"))
    });
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// Runs a scenario that must pass, and leaves `a.pcapng` and `esp_sa` in the folder.
fn captured(folder: &Path, scenario: &str, settings: &[&str]) {
    let mut command = sigladder(&["run", scenario, "--seed=1", "--pcap=a.pcapng", "--esp-keys=esp_sa"]);
    command.args(["ue.compress=false"].iter().chain(settings).map(|setting| format!("--set={setting}")));
    let ended = finish(command.current_dir(folder), b"");
    assert_eq!(ended.code, 0, "{ended:?}");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_texts_that_were_typed_and_finds_no_fault() {
    let folder = tempfile::tempdir().unwrap();
    let field = |name: &str| {
        let options = ["-ra.pcapng", "-ogsm_sms.reassemble:FALSE", "-Tfields"];
        tshark(folder.path(), &[&options[..], &[&format!("-Y{name}"), &format!("-e{name}")]].concat())
    };
    let alphabet = "@£$¥èéùìòÇØøÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+-./09:;<=>?¡AZÄÖÑÜ§¿azäöñüà^{}[~]|€".repeat(3);
    for typed in [alphabet, "Привет 你好 😀 ".repeat(8) + "end"] {
        let steps = format!(
            "format = 1\ninclude = 'sms-mo'\nstep = [{{ send = 'SMS', sms.text = '''{typed}''' }}, {{ wait = 1 }}]"
        );
        fs::write(folder.path().join("a.toml"), steps).unwrap();
        captured(folder.path(), "a.toml", &["auth=digest", "ue.status_report=true", &format!("ue.text={typed}")]);
        assert_eq!(field("gsm_sms.sms_text").concat(), typed.repeat(2));
        assert_eq!(field("gsm_sms.dis_field.st_error"), ["0", "0"]);
        assert_eq!(field("gsm_sms.tp-oa"), ["12025550123"; 2]);
        assert_eq!([field("_ws.malformed"), field("gsm_a.rp.extraneous_data")], [[""; 0]; 2]);
    }
    captured(folder.path(), "sms-mo-refused", &["auth=digest"]);
    assert_eq!((field("gsm_a.rp.cause"), field("_ws.malformed").len()), (vec!["21".to_owned()], 0));
}

#[test]
#[ignore = "needs tshark and scapy"]
fn others_verify_each_gcm_and_gmac_packet() {
    let folder = tempfile::tempdir().unwrap();
    // One seed gives one challenge, and under these algorithms the table has CK and IK as they are.
    captured(folder.path(), "34229-8.1", &["integrity=hmac-md5-96"]);
    let table = fs::read_to_string(folder.path().join("esp_sa")).unwrap();
    let columns: Vec<_> = table.lines().next().unwrap().split(',').map(|it| &it[3..it.len() - 1]).collect();
    for (setting, mode) in [("integrity=aes-gmac", "gmac"), ("encryption=aes-gcm", "gcm")] {
        captured(folder.path(), "34229-8.1", &[setting]);
        let mut python = Command::new("/usr/bin/python3");
        python.args(["-", "a.pcapng", mode, columns[5], columns[7]]).current_dir(&folder);
        let ended = finish(&mut python, include_bytes!("verify_esp.py"));
        assert_eq!(ended.stdout, "REGISTER\nSIP/2.0\nSUBSCRIBE\nSIP/2.0\nNOTIFY\nSIP/2.0\n", "{ended:?}");
    }
    let options = ["-ra.pcapng", "-oesp.enable_encryption_decode:TRUE", "-oesp.enable_authentication_check:TRUE"];
    assert_eq!(tshark(folder.path(), &[&options[..], &["-Ysip && esp.icv_good == 1"]].concat()).len(), 6);
}

/// A WAV file at 8 kHz, of samples that are all loud, with these signs.
fn wav(signs: &[bool]) -> Vec<u8> {
    let samples: Vec<u8> = signs.iter().flat_map(|&sign| if sign { 8000i16 } else { -8000 }.to_le_bytes()).collect();
    let format = [16, 0x1_0001, 8000, 16_000, 0x10_0002].map(u32::to_le_bytes).concat();
    let [whole, data] = [samples.len() + 36, samples.len()].map(|length| (length as u32).to_le_bytes());
    [&b"RIFF"[..], &whole, b"WAVEfmt ", &format, b"data", &data, &samples].concat()
}

#[test]
#[ignore = "needs baresip"]
fn baresip_hears_its_own_audio_and_is_silent_on_hold() {
    let folder = tempfile::tempdir().unwrap();
    let states =
        std::iter::successors(Some(1u64), |it| Some(it.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1)));
    let spoken: Vec<_> = states.map(|state| state >> 63 == 1).take(60 * 8000).collect();
    fs::write(folder.path().join("spoken.wav"), wav(&spoken)).unwrap();
    let config = format!(
        "module aufile.so\nmodule sndfile.so\nmodule aubridge.so\naudio_player aubridge,none\n\
         audio_source aufile,{0}/spoken.wav\nsnd_path {0}\n",
        folder.path().display()
    );
    let (baresip, judged) = with_baresip_set_up("call-media", &config, 600);
    judged.ends(0).says("the UE sends PCMU/8000, echoed").says("DTMF: 7").says("s on hold");
    let findings: Vec<_> =
        judged.each("findings", "rule").into_iter().zip(judged.each("findings", "outcome")).collect();
    assert!(["media-direction", "media-flows"].iter().all(|rule| findings.contains(&(rule, "pass"))), "{judged}");

    let paths = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let decoded = paths.filter(|path| path.to_string_lossy().ends_with("-dec.wav")).map(|path| fs::read(path).unwrap());
    let heard: Vec<_> = decoded.flat_map(|file| file.into_iter().skip(45).step_by(2)).map(|high| high < 0x80).collect();
    let frames: HashSet<_> = spoken.chunks(160).collect();
    let own = heard.chunks(160).filter(|frame| frames.contains(frame)).count();
    assert!(own >= 100, "{own} of its frames are in {} samples\n{baresip}", heard.len());
}

#[test]
#[ignore = "needs baresip"]
fn baresip_renews_its_registration() {
    let (baresip, judged) = with_baresip_set_up("reregister", "", 8);
    assert!(judged.ends(0).each("messages", "step").contains(&"P6"), "{judged}\n{baresip}");
}
