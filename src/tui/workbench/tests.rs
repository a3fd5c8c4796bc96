//! The workbench, driven by its keys, with real faults on a receiver of its own.

use super::*;
use crate::fault::{Injection, Target};
use crate::journal::{Message, Party};
use crate::sigcomp::{Carrier, Decompressor, Params, asm};
use crate::sip;
use crate::tui::keymap::Keymap;
use crate::tui::testing::{SIZES, key, picture};
use crate::tui::theme::Theme;
use crate::tui::udvm::samples::{self, TEXTS};

fn preview(plan: &Plan) -> Result<Preview, String> {
    let (peer, sip, carrier) = (&Decompressor::new("UE", Params::default()), TEXTS[0].as_bytes(), Carrier::Datagram);
    let valid = fault::craft(&fault::starting_point(), sip)?;
    let target = Target { peer, carrier, sip, valid: &valid, filler: sip, last_received: None };
    let injection = match (&plan.craft, plan.faults.iter().find_map(|spec| fault::apply_sigcomp(spec, &target))) {
        (Some(Craft::Bytecode(source)), _) => {
            Injection { assembly: Some(source.clone()), ..fault::craft(source, sip)?.into() }
        }
        (Some(Craft::Raw(bytes)), _) => bytes.clone().into(),
        (None, Some(injection)) => injection?,
        (None, None) => valid.clone().into(),
    };
    let run = peer.decompress(&injection.message, carrier);
    let program = injection.assembly.as_deref().map(|source| asm::assemble_for_upload(source).unwrap());
    let labels = program.map(|program| program.labels).unwrap_or_default();
    Ok(Preview {
        message: Message {
            about: crate::journal::Annotations { labels, ..Default::default() }.into(),
            ..samples::message(Party::Net, &run)
        },
        editable: sip::Message::parse(sip),
        assembly: injection.assembly,
        setup: injection.setup.len(),
        provisional: false,
        error: None,
    })
}

struct Bench {
    workbench: Workbench,
    keymap: Keymap,
    reply: Option<Reply>,
}

impl Bench {
    fn on(plan: Plan, shelf: Option<&tempfile::TempDir>) -> Self {
        let shelf = Shelf(shelf.map(|folder| folder.path().join("crafted")));
        Self { workbench: Workbench::with_shelf("step 2: 401", plan, shelf), keymap: Keymap::default(), reply: None }
    }

    fn new() -> Self {
        Self::on(Plan::default(), None)
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.split(' ').map(key) {
            self.picture((80, 12));
            self.reply = self.workbench.key(key, &self.keymap);
        }
        self
    }

    fn paste(&mut self, text: &str) -> &mut Self {
        self.workbench.paste(text);
        self
    }

    fn picture(&mut self, size: (u16, u16)) -> String {
        self.workbench.refresh(&Journal::default(), preview);
        picture(size, |frame| self.workbench.draw(frame, frame.area(), &Theme::default(), &self.keymap))
    }

    #[track_caller]
    fn says(&mut self, words: &str) -> &mut Self {
        let shown = self.picture((140, 30));
        assert!(shown.contains(words), "no `{words}` in\n{shown}");
        self
    }

    #[track_caller]
    fn applied(&mut self) -> Plan {
        let Some(Reply::Apply(plan)) = self.reply.take() else { panic!("not applied:\n{}", self.picture(SIZES[0])) };
        plan
    }
}

fn faults(plan: &Plan) -> Vec<String> {
    plan.faults.iter().map(ToString::to_string).collect()
}

#[test]
fn each_level_starts_from_the_same_draft() {
    let mut bench = Bench::new();
    bench.paste("state-create-bad-priority");
    for level in ["faults", "assembly", "bytes"] {
        insta::assert_snapshot!(level, bench.picture(SIZES[0]));
        bench.says("fails at 0x0089 STATE-CREATE: INVALID_STATE_PRIORITY").press("tab");
    }
    insta::assert_snapshot!("wide", bench.press("tab").picture(SIZES[1]));
    bench.press("ctrl-d").says("state_retention_priority 65535").press("S").says(":copied").press("esc ctrl-s");
    assert_eq!(bench.applied(), Plan { faults: vec!["state-create-bad-priority".parse().unwrap()], ..Plan::default() });
}

#[test]
fn faults_take_parameters_and_add_up_unless_both_are_of_sigcomp() {
    let mut bench = Bench::new();
    bench.paste("delay").press(": x").says("must be 1 to 600000, not `2000x`").press("enter");
    assert_eq!(bench.reply, None);
    bench.press("tab").says("[Faults]").says("until the parameters are mended");
    bench.press("backspace backspace").says("It comes 200 ms late.").press("ctrl-t");
    bench.paste("segfault").press("ctrl-t").paste("div-by-zero").press("enter");
    let plan = bench.applied();
    assert_eq!(faults(&plan), ["delay:ms=200", "div-by-zero"]);
    assert_eq!(faults(&Bench::on(plan.clone(), None).paste("delay").press("ctrl-t enter").applied()), ["div-by-zero"]);
    assert_eq!(Bench::on(plan, None).press("down enter").applied(), Plan::default());
}

#[test]
fn a_fault_that_cannot_be_made_yet_says_why_and_is_still_applied() {
    let mut bench = Bench::new();
    let needs_stream = fault::catalogue().map(fault::Spec::new).find(fault::Spec::needs_stream).unwrap();
    bench.paste(needs_stream.name()).says("only a stream has record marking").press("enter");
    assert_eq!(bench.applied().faults, [needs_stream]);
}

#[test]
fn assembly_is_checked_as_it_is_typed_and_other_output_is_shown_as_a_diff() {
    let mut bench = Bench::on(Plan { craft: Some(Craft::Bytecode("at (128)\n".into())), ..Plan::default() }, None);
    bench.press("down").paste("OUTPUT (txt, 2) END-MESSAGE (0, 0, 0, 0, 0, 0, 0) :text byte (\"hi\")");
    bench.says("line 2, column 9").says("OUTPUT (%output_start, %output_length)").press("ctrl-s");
    assert_eq!(bench.reply, None);
    bench.press("right e").says("decompresses it, but to other bytes: see diff").press("ctrl-f").says("+ hi");
    bench.press("esc esc").says("again discards it").press("esc");
    assert_eq!(bench.reply, Some(Reply::Cancel));
}

#[test]
fn any_bytes_can_be_typed_and_undone() {
    let mut bench = Bench::new();
    bench
        .press("shift-tab f 9")
        .says("STATE_NOT_FOUND")
        .says("state identifier")
        .press("ctrl-z")
        .says("SIP that was meant");
    bench.press("home ctrl-k").paste("f8 00").press("1 1 2 4 left + backspace").paste("11").press("delete ctrl-s");
    assert_eq!(bench.says("INVALID_OPCODE").applied().craft, Some(Craft::Raw(vec![0xf8, 0x00, 0x11, 0x24])));
    bench.press("home ctrl-k").paste("00").says("neither SigComp nor SIP");
    bench.press("home ctrl-k").paste(&hex::encode(TEXTS[1])).says("reads other SIP: see diff");
    assert_eq!(Bench::new().press("shift-tab ctrl-k ctrl-s").applied().craft, Some(Craft::Raw(Vec::new())));
}

#[test]
fn a_crafted_message_is_saved_under_a_name_and_used_again() {
    let folder = tempfile::tempdir().unwrap();
    let mut bench = Bench::on(Plan::default(), Some(&folder));
    bench.paste("div-by-zero").press("ctrl-o").paste("../up").press("enter").says("a name has up to 64 letters");
    bench.press("ctrl-u").paste("mine").press("enter").says("saved in");
    bench.press("ctrl-o").paste("mine").press("enter").says("there is a mine already");
    let text = std::fs::read_to_string(folder.path().join("crafted/mine.toml")).unwrap();
    assert!(text.starts_with("format = 1\nbytecode = ") && text.contains("\n    DIVIDE ($character, 0)\n"), "{text}");
    std::fs::write(folder.path().join("crafted/newer.toml"), "format = 2").unwrap();

    let mut again = Bench::on(Plan::default(), Some(&folder));
    again
        .paste("newer")
        .says("this file has format 2")
        .press("ctrl-u")
        .paste("mine")
        .says("DIV_BY_ZERO")
        .press("enter");
    assert!(matches!(again.applied().craft, Some(Craft::Bytecode(source)) if source.contains("DIVIDE")));
}

#[test]
fn every_fault_that_fails_has_one_sentence_of_cause() {
    let mut reasons = std::collections::BTreeSet::new();
    for fault in fault::catalogue() {
        let plan = Plan { faults: vec![fault::Spec::new(fault)], ..Plan::default() };
        let forecast = Forecast::new(&Journal::default(), &plan, preview(&plan));
        if let Some((_, cause)) = forecast.detail.split_once("It answers with a NACK: ") {
            reasons.insert(forecast.headline.rsplit(' ').next().unwrap().to_owned());
            assert!(cause.split(' ').count() >= 4 && !cause.contains(". "), "{}: {cause}", fault.name);
        }
    }
    assert!(reasons.len() >= 20, "{reasons:?}");
}
