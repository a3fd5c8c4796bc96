//! The assembler against the RFCs' own listings, and the disassembler against the assembler.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::operand::encode;
use super::*;
use crate::sigcomp::udvm::{Kind, Operand};
use crate::sigcomp::{Carrier, Decompressor, Params};

fn code(source: &str) -> String {
    hex::encode(assemble(source).unwrap().code)
}

fn refusal(source: &str) -> String {
    assemble(source).unwrap_err().to_string()
}

#[test]
fn every_operand_decodes_to_itself_and_has_no_shorter_form() {
    for (kind, indirect) in
        [(Kind::Literal, false), (Kind::Reference, true), (Kind::Multitype, false), (Kind::Multitype, true)]
    {
        let decode = |bytes: &[u8]| Operand::decode(kind, &mut bytes.iter().copied()).ok();
        for n in 0..=u16::MAX {
            let least = 1 + usize::from(n % 3);
            let bytes = encode(kind, indirect, n, least);
            assert_eq!(decode(&bytes), Some(Operand { kind, value: n, indirect, width: bytes.len() as u8 }));
            assert!(bytes.len() >= least);
            if let Some(short) = decode(&n.to_be_bytes()) {
                assert!(encode(kind, short.indirect, short.value, 1).len() <= short.width.into(), "{short:?}");
            }
        }
    }
}

#[test]
fn expressions_and_directives_follow_rfc_4464() {
    assert_eq!(code("byte (((1 + (2 * 3)) & (0xabcd - 0b00101010)))"), "03");
    assert_eq!(
        code("word ((7 / 2), (7 % 4), (1 | 6), (3 ^ 1), (0xff ~ 0x0f), (1 << 9), (512 >> 8), (1 - 2))"),
        "0003000300070002ff0f02000002ffff"
    );
    assert_eq!(
        code("byte (1) pad (2) byte (.) align (8) byte (.) at (10) byte (a) set (a, (b + 1)) set (b, 4)"),
        "0100000300000000080005"
    );
    assert_eq!(code("MULTILOAD (64, , 1, 2) SWITCH (, 0, .) RETURN"), "0f860201021a01000019");
    assert_eq!(code(r#"byte ("a;\r\n\"\xff", 0)"#), "613b0d0a22ff00");
}

#[test]
fn a_bang_is_the_closest_zero_that_stays_zero() {
    assert_eq!(code("at (128) JUMP (!) RETURN DECOMPRESSION-FAILURE"), "16031900");
    assert_eq!(code("at (128) JUMP (!) readonly (0) byte (0) readonly (1) byte (0)"), "16030000");
    assert_eq!(code("at (128) JUMP (!)"), "16ff");
    assert!(refusal("readonly (0) at (128) JUMP (!)").contains("no read-only byte is zero"));
}

#[test]
fn a_jump_whose_length_would_swing_settles() {
    // With a one-byte operand the distance is 127, which needs two; with two it is 128, which needs one.
    let program = assemble("JUMP (end) pad (125) :end RETURN").unwrap();
    assert_eq!((&program.code[..3], program.labels["end"]), (&[0x16, 0xa0, 0x80][..], 128));
}

#[test]
fn an_error_gives_its_line_column_and_cause() {
    for (source, expected) in [
        ("\n  JUMPP (1)", "line 2, column 3: unknown instruction `JUMPP`; did you mean `JUMP`?"),
        (":start JUMP (strat)", "line 1, column 14: unknown name `strat`; did you mean `start`?"),
        ("ADD (32, 1)", "line 1, column 6: this operand names the word to change, so it needs `$`"),
        ("ADD ($32)", "line 1, column 1: wrong number of operands (1) for ADD ($operand_1, %operand_2)"),
        ("PUSH (1 + 2)", "line 1, column 9: each `+` needs its own parentheses: (a + b)"),
        ("PUSH (1\n\nRETURN", "line 1, column 7: expected `)` after this"),
        ("PUSH (65536)", "line 1, column 7: 65536 is outside 0 to 65535"),
        ("MULTILOAD (64, 3, 1)", "line 1, column 16: the operands that follow make this count 1"),
        ("pad (9) at (8)", "line 1, column 13: the program has already reached address 9"),
        ("at (65535) word (1)", "line 1, column 12: this runs past address 65535, the end of UDVM memory"),
        (":a :a", "line 1, column 4: `a` is already defined"),
        ("set (a, a)", "line 1, column 9: `a` has no value: its `set` fails or depends on itself"),
        ("pad ((1 - a)) :a", "line 1, column 15: the layout never settles, because this depends on itself"),
        ("byte ((1 / 0))", "line 1, column 7: 1 / 0 has no value"),
        ("jump (1)", "line 1, column 1: instructions are in upper case: JUMP"),
        ("; é\né", "line 2, column 1: `é` has no meaning here; a comment starts with `;`"),
    ] {
        assert_eq!(refusal(source), expected);
    }
    assert!(refusal(&format!("byte {}", "(".repeat(100_000))).contains("nest more than"));
}

#[test]
fn an_unknown_directive_is_ignored_with_a_warning() {
    let program = assemble("alihn (4) RETURN").unwrap();
    assert_eq!(program.code, [25]);
    assert_eq!(program.warnings[0].cause, "ignored unknown directive `alihn`; did you mean `align`?");
}

#[test]
fn an_upload_leaves_out_the_zeros_at_both_ends() {
    let program = assemble("at (64) word (0) at (128) END-MESSAGE (0, 0, 0, 0, 0, 0, 0) input (7)").unwrap();
    assert_eq!(hex::encode(program.message(b"a").unwrap()), "f80011230761");
    assert!(assemble("at (64) word (1) at (128) RETURN").unwrap().upload().unwrap_err().contains("address 65"));
    assert_eq!(assemble_for_upload(":a JUMP (a)").unwrap().labels["a"], 128);
}

#[test]
fn a_listing_names_its_jumps_and_keeps_data_apart() {
    let program =
        assemble("at (128) :a INPUT-BYTES (1, 32, b) JUMP (a) byte (65) :b byte (0x10, 0xa0, 1, 0x23)").unwrap();
    let listing = listing(&program.code, 128).unwrap();
    let lines: Vec<String> =
        listing.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "at (128)",
        ":at_0080",
        "INPUT-BYTES (1, 32, at_0087) ; 0080",
        "JUMP (at_0080) ; 0084",
        "byte (0x41) ; 0086 A",
        ":at_0087",
        "; PUSH (1), in a longer form:",
        "byte (0x10, 0xa0, 0x01) ; 0087 ...",
        "; END-MESSAGE (0, 0, 0, 0, 0, 0, 0), its last zeros are not sent:",
        "byte (0x23) ; 008a #",
    ];
    assert_eq!(lines, expected);
}

/// Mostly opcodes and short operands, so that long runs of instructions and jumps among them come up.
fn bytecode() -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![6 => 1..36_u8, 1 => Just(28), 1 => 0x86..0x88_u8, 1 => 0xe0..=0xff_u8, 1 => any::<u8>()];
    prop::collection::vec(byte, 0..300)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(4464), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_bytes_come_back_from_their_listing(code in bytecode(), origin in prop_oneof![Just(128_u16), 0..65_000_u16]) {
        prop_assert_eq!(assemble(&listing(&code, origin).unwrap()).unwrap().code, code);
    }

    #[test]
    fn any_message_comes_back_from_its_listing(header in [0xf8..=0xfc_u8, 0..=8, 0..=0xff], rest in bytecode()) {
        let message = [&header[..], &rest].concat();
        let program = assemble(&message_listing(&message).unwrap()).unwrap();
        prop_assert_eq!(if program.whole_message { program.message(&[]).unwrap() } else { program.code }, message);
    }

    #[test]
    fn any_source_gives_a_program_or_an_error_inside_it(words in prop::collection::vec(prop::sample::select(&[
        "at (", "pad (", "align (", "byte (", "set (a, ", ":a ", ":b ", "JUMP (", "JUMP (!)", "(", ")", ")", ") ", ",", "$",
        "a", "b", ".", "!", "0", "65536", "65535", "<<", "-", "*", "9223372036854775807", "\"", "\\", "é", ";", "\n",
    ][..]), 0..12)) {
        let source = words.concat();
        match assemble(&source) {
            Ok(program) => drop(program.message(&[])),
            Err(error) => prop_assert!(source.get(error.span).is_some()),
        }
    }
}

#[test]
fn jumps_that_could_settle_two_ways_come_back_too() {
    // The distance 64 takes one byte, but so would 63 if the next operand were shorter.
    for distance in 56..140_u8 {
        let operand = encode(Kind::Address, false, distance.into(), 1);
        let mut code = [&[24], &operand[..]].concat();
        code.extend([3, 16].repeat(80));
        assert_eq!(assemble(&listing(&code, 128).unwrap()).unwrap().code, code);
    }
}

/// The listing in a section of an RFC: every paragraph that is assembly by its grammar, and not prose.
fn printed(rfc: &str, section: &str) -> String {
    let text = std::fs::read_to_string(crate::base::shared(rfc)).unwrap();
    let lines = text.lines().skip_while(|line| !line.starts_with(&format!("{section}. "))).skip(1);
    let lines = lines.take_while(|line| !line.starts_with(|c: char| c.is_ascii_digit()));
    let body: Vec<&str> = lines.filter(|line| line.is_empty() || line.starts_with(' ')).collect();
    let (mut listing, mut open) = (String::new(), String::new());
    for paragraph in body.join("\n").split("\n\n") {
        open = format!("{open}{paragraph}\n");
        match parse::statements(&open) {
            Ok((_, warnings)) if warnings.is_empty() => listing += &open,
            // A list of operands goes on in the next paragraph.
            Err(error) if error.span.is_empty() => continue,
            _ => {}
        }
        open.clear();
    }
    listing
}

/// Runs a group of vectors with our bytecode in place of the printed, and counts the cases replaced.
fn behaves_as(group: &Value, program: &Program) -> usize {
    let number = |key: &str| group[key].as_u64().unwrap() as u32;
    let (cpb, version) = (number("cycles_per_bit") as u16, number("version") as u8);
    let mut decompressor = Decompressor::new("ue", Params { dms: number("dms"), sms: number("sms"), cpb, version });
    let (destination, ours) = program.upload().unwrap();
    // These save their own bytecode, and later cases name it by the hash of the printed encoding.
    let names_printed_code = ["A.2.1", "A.3.5"].contains(&group["id"].as_str().unwrap());
    let mut replaced = 0;
    for case in group["cases"].as_array().unwrap() {
        let mut message = hex::decode(case["message"].as_str().unwrap()).unwrap();
        let printed = decompressor.decompress(&message, Carrier::Datagram);
        if let Ok(Header { code: Code::Upload { address, bytecode }, input, .. }) = Header::parse(&message)
            && (address, bytecode.first()) == (destination, ours.first())
        {
            message = program.message(input).unwrap();
            replaced += 1;
        }
        let run = decompressor.decompress(&message, Carrier::Datagram);
        let seen = match &run.result {
            Ok(done) => json!({ "output": hex::encode(&done.output), "cycles": run.cycles }),
            Err(failure) => json!({ "failure": failure.reason.to_string() }),
        };
        assert_eq!(seen, case["expect"][0], "{}", case["id"]);
        decompressor.grant(if names_printed_code { &printed } else { &run }, case["compartment"].as_str());
    }
    replaced
}

#[test]
#[ignore = "needs ../shared"]
fn the_rfcs_listings_behave_as_their_vectors() {
    for rfc in ["4464", "4465"] {
        let vectors = std::fs::read(crate::base::shared(&format!("sigcomp/rfc{rfc}.json"))).unwrap();
        for group in serde_json::from_slice::<Vec<Value>>(&vectors).unwrap() {
            let id = group["id"].as_str().unwrap();
            let (part, number) = id.split_once("A.").unwrap().1.split_once('.').unwrap();
            let section = match rfc {
                _ if id.contains('-') => continue,
                "4464" => format!("4.{part}.{number}"),
                _ => format!("{}.{number}", part.parse::<u8>().unwrap() + 1),
            };
            let source = printed(&format!("rfc/rfc{rfc}.txt"), &section);
            // This section prints two programs, the first to create the state for the second.
            let second = if id == "A.1.16" { source.find("at (64)").unwrap() } else { 0 };
            for source in [&source[..second], &source[second..]].into_iter().filter(|source| !source.is_empty()) {
                let program = assemble(source).unwrap_or_else(|error| panic!("{id}: {error}"));
                assert!(behaves_as(&group, &program) > 0, "{id} was not tried");
            }
        }
    }
    // The stream vectors have one listing between them, whose bytes the RFC prints.
    assert_eq!(code(&printed("rfc/rfc4465.txt", "3.4")), "08000222000222a092052300000000000000ffffffffff");
}
