//! `sigladder compress`, read back by `decompress` and by tshark.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{finish, run, shared, sigladder};
use crate::decompress::answers;

const ROOMY: &[&str] = &["--sms=8192", "--cpb=64"];

fn flow(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

pub fn example() -> Vec<PathBuf> {
    flow(&Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/flow"))
}

pub fn compress(files: &[PathBuf], params: &[&str], more: &[&str]) -> Vec<Value> {
    let ended = finish(sigladder(&["compress", "--jsonl"]).args(files).args(params).args(more), b"");
    assert_eq!(ended.code, 0, "{params:?} {more:?}: {ended:?}");
    ended.json_lines()
}

/// What a fresh decompressor makes of the messages from one side.
pub fn received(lines: &[Value], from: &str, params: &[&str]) -> Vec<Value> {
    let stream = (lines[0]["transport"] == "stream").then_some("--stream");
    let sent = lines.iter().filter(|line| line["from"] == from);
    let sent = sent.map(|line| json!({"message": line["message"], "compartment": "peer"}));
    answers(&[params, stream.as_slice()].concat(), sent)
}

fn text(file: &PathBuf) -> String {
    hex::encode(fs::read(file).unwrap())
}

fn size(lines: &[Value]) -> usize {
    lines.iter().map(|line| line["message"].as_str().unwrap().len() / 2).sum()
}

/// Every message that is not `lost` gives its file back.
fn assert_read_back(files: &[PathBuf], params: &[&str], more: &[&str], lost: Option<usize>) {
    let drop = lost.map(|index| format!("--drop={}", index + 1));
    let (mut lines, mut files) =
        (compress(files, params, &[more, drop.as_deref().as_slice()].concat()), files.to_vec());
    assert_eq!(lines.len(), files.len());
    if let Some(index) = lost {
        _ = (lines.remove(index), files.remove(index));
    }
    for from in ["ue", "net"] {
        let sent = files.iter().filter(|file| file.to_str().unwrap().ends_with(&format!("-{from}.sip")));
        let answers = received(&lines, from, params);
        let outputs: Vec<_> = answers.iter().map(|answer| answer.get("output").unwrap_or(answer).clone()).collect();
        assert_eq!(outputs, sent.map(text).collect::<Vec<_>>(), "from {from} with {params:?} {more:?} {drop:?}");
    }
}

#[test]
fn each_program_is_read_back_at_any_parameters() {
    let sets: [&[&str]; 6] = [
        &[],
        ROOMY,
        &["--dms=2048"],
        &["--dms=4096", "--sms=0", "--sigcomp-version=1"],
        &["--dms=4096", "--sms=16384", "--cpb=32"],
        &["--dms=131072", "--sms=131072", "--cpb=128"],
    ];
    for params in sets {
        for more in [&[][..], &["--stream"], &["--program=deflate"], &["--program=uncompressed", "--stream"]] {
            assert_read_back(&example(), params, more, None);
        }
    }
}

#[test]
fn no_message_depends_on_one_that_was_lost() {
    let files = example();
    for lost in 0..files.len() {
        assert_read_back(&files, &[], &[], Some(lost));
        assert_read_back(&files, ROOMY, &[], Some(lost));
    }
}

#[test]
fn each_choice_has_its_exact_size() {
    let choices = ["--program=uncompressed", "--program=deflate", "--program=lz", "--shared"];
    let plain: usize = example().iter().map(|file| text(file).len() / 2).sum();
    assert_eq!(choices.map(|choice| size(&compress(&example(), &[], &[choice]))), [plain + 11 * 13, 3966, 2171, 2021]);
}

#[test]
#[ignore = "needs ../shared"]
fn the_reference_flows_have_the_sizes_that_the_manual_gives() {
    let manual = include_str!("../../docs/performance.md");
    for name in ["call", "digest"] {
        for (params, column) in [(ROOMY, "8192/8192/64"), (&[], "8192/2048/16")] {
            let files = flow(&shared(&format!("flows/{name}")));
            let [own, shared] = [&[][..], &["--shared"]].map(|more| size(&compress(&files, params, more)));
            let row = format!("| {name} | {column} | {own} | {shared} |");
            assert!(manual.replace(',', "").contains(&row), "docs/performance.md lacks {row}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_reference_flows_survive_any_one_loss() {
    for files in ["flows/call", "flows/digest"].map(|name| flow(&shared(name))) {
        for lost in 0..files.len() {
            assert_read_back(&files, &[], &[], Some(lost));
            assert_read_back(&files, ROOMY, &[], Some(lost));
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_each_program() {
    let choices: [&[&str]; 5] = [&[], ROOMY, &["--dms=2048"], &["--program=deflate"], &["--program=uncompressed"]];
    let lines = choices.iter().flat_map(|choice| compress(&example(), choice, &[]));
    let spaced = |line: Value| line["message"].as_str().unwrap().as_bytes().chunks(2).collect::<Vec<_>>().join(&b' ');
    let dump: Vec<u8> = lines.flat_map(|line| [&b"000000 "[..], &spaced(line), b"\n"].concat()).collect();
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("flow.pcap");
    assert_eq!(finish(Command::new("text2pcap").args(["-u", "5060,5060", "-"]).arg(&capture), &dump).code, 0);

    let args = "-n -o sigcomp.decomp.msg:TRUE -d udp.port==5060,sigcomp -T fields -e sigcomp.message_decompressed -r";
    let read = finish(Command::new("tshark").args(args.split(' ')).arg(&capture), b"");
    let expected: Vec<_> = choices.iter().flat_map(|_| example()).map(|file| text(&file)).collect();
    assert_eq!(read.stdout.lines().collect::<Vec<_>>(), expected, "{}", read.stderr);
}

#[test]
fn the_table_says_what_each_message_needs() {
    let table = finish(sigladder(&["compress", "--drop=2"]).args(&example()[..4]), b"").stdout;
    let rows: Vec<_> = table.lines().collect();
    assert!(rows[2].starts_with("02-net.sip  net") && rows[2].ends_with("; dropped"), "{table}");
    assert!(rows[3].contains("uploads lz, saves ") && rows[5].starts_with("total"), "{table}");
}

#[test]
fn what_cannot_be_done_is_refused_with_the_cause() {
    let file = example().remove(0);
    for (more, cause) in [
        (&["--drop=2"][..], "they are numbered 1 to 1"),
        (&["--drop=1", "--stream"], "loses nothing"),
        (&["--program=deflat"], "did you mean `deflate`?"),
        (&["--fault=delay"], "needs a session"),
        (&["--fault=id-not-unique", "--sms=0"], "no state memory"),
        (&["no-such.sip"], "no-such.sip"),
    ] {
        let ended = run(&[&["compress", file.to_str().unwrap()], more].concat());
        assert!(ended.code == 2 && ended.stderr.contains(cause) && ended.stdout.is_empty(), "{ended:?}");
    }
}
