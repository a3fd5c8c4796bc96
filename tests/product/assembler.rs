//! `asm` and `disasm`.

use std::fs;

use crate::common::{Ended, finish, sigladder};

/// RFC 4896, 11.
const COPY: &str = ":next INPUT-BYTES (1, 64, end) OUTPUT (64, 1) JUMP (next) :end END-MESSAGE (0, 0, 0, 0, 0, 0, 0)";

fn piped(args: &[&str], input: impl AsRef<[u8]>) -> Ended {
    finish(&mut sigladder(args), input.as_ref())
}

#[test]
fn assembly_gives_bytecode_or_the_message_that_rfc_4896_prints() {
    assert_eq!(piped(&["asm"], COPY).stdout, "1c01860922860116f92300000000000000\n");
    assert_eq!(piped(&["asm", "--message"], COPY).stdout, "f800a11c01860922860116f923\n");
}

#[test]
fn a_message_with_input_goes_through_files_and_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("copy.asm"), COPY).unwrap();
    fs::write(folder.path().join("a.sip"), "hi").unwrap();
    let in_folder = |args: &[&str]| finish(sigladder(args).current_dir(&folder), b"");
    assert_eq!(in_folder(&["asm", "copy.asm", "--input", "a.sip", "--binary", "-o", "a.bin"]).code, 0);
    let listing = in_folder(&["disasm", "a.bin"]).stdout;
    assert!(listing.contains("JUMP (at_0080)"), "{listing}");
    assert_eq!(piped(&["asm"], listing).stdout, "f800a11c01860922860116f9236869\n");
}

#[test]
fn bytes_that_are_no_program_come_back_too() {
    for bytes in ["", "f8", "f9010203040506ff", "f800010700", "fc8301020300111600", "99ff1c", "16a002"] {
        let listing = piped(&["disasm"], bytes);
        assert_eq!(piped(&["asm"], listing.stdout).stdout.trim(), bytes, "{}", listing.stderr);
    }
}

#[test]
fn errors_point_at_their_place() {
    let ended = piped(&["asm"], "at (128)\nJUMP (nowhere)\n");
    assert_eq!((ended.code, ended.stdout.as_str()), (2, ""));
    assert!(ended.stderr.contains("standard input:2:7") && ended.stderr.contains("^^^^^^^"), "{}", ended.stderr);
    let ended = piped(&["disasm"], "f8 0g");
    assert!(ended.code == 2 && ended.stderr.contains("`g` in `0g` is not a hex digit"), "{ended:?}");
    let ended = piped(&["asm", "--message"], "at (130) RETURN");
    assert!(ended.code == 2 && ended.stderr.contains("multiple of 64"), "{ended:?}");
}
