//! The reports as files, read by the programs that their readers use. Also `completions` and `man`.

use std::fs;
use std::path::Path;
use std::process::Command;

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
        (&["--html", "x", "--json", "x"], "two reports are to go there"),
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
