//! The pane, driven by its keys.

use super::samples::{Sample, TEXTS};
use super::*;
use crate::sigcomp::{Carrier, Decompressor, Params};
use crate::tui::testing::{SIZES, buffer, key, picture};

fn at_step(number: usize) -> Pane {
    let (sample, mut pane) = (Sample::new(), Pane::default());
    pane.show_entry(&sample.journal, sample.step(number));
    pane
}

fn of_bytes(message: &[u8]) -> Pane {
    let run = Decompressor::new("UE", Params::default()).decompress(message, Carrier::Datagram);
    let mut pane = Pane::default();
    pane.show(Ok(Subject::new(Journal::default().ledger(), None, &run.replay)));
    pane
}

impl Pane {
    fn press(&mut self, keys: &str) -> &mut Self {
        let keymap = Keymap::default();
        for key in keys.split(' ').map(key) {
            self.picture(SIZES[0]);
            match keymap.lookup(&[Keys::CONTEXT, Motion::CONTEXT], key).filter(|_| !self.typing()) {
                Some(action) => _ = self.act(action),
                None => self.key(key, &keymap),
            }
        }
        self
    }

    fn picture(&mut self, size: (u16, u16)) -> String {
        picture(size, |frame| self.draw(frame, frame.area(), &Theme::default(), true))
    }

    #[track_caller]
    fn says(&mut self, words: &str) -> &mut Self {
        let shown = self.picture(SIZES[1]);
        assert!(shown.contains(words), "no `{words}` in\n{shown}");
        self
    }
}

#[test]
fn every_part_has_a_place_at_each_size() {
    let mut pane = at_step(3);
    pane.press("o o o b i i");
    for (width, height) in SIZES.into_iter().chain([(40, 21), (86, 43)]) {
        insta::assert_snapshot!(format!("{width}x{height}"), pane.picture((width, height)));
    }
    let glance = picture((80, 10), |frame| at_step(3).draw(frame, frame.area(), &Theme::default(), false));
    insta::assert_snapshot!("unfocused", glance);
}

#[test]
fn a_byte_of_the_output_leads_back_to_where_it_came_in() {
    let mut pane = at_step(3);
    pane.press("u").says("Byte 0 is \"S\", from offset 384 of state").says("saved by step 2");
    pane.press("right right right right right right right right").says("Byte 8 is \"2\", from input bits 19–25");
    pane.press("enter").says("OUTPUT ($0x24, $0x22)").says("0x0021 is 0x32");
    pane.press("enter").says("This instruction brings it in, from input bits 19–25.").says("000[01100 10]");

    let sample = Sample::new();
    let replay = &sample.journal.message(sample.steps[1]).unwrap().sigcomp.as_ref().unwrap().replay;
    let shading = Shading::of(&sample.journal, sample.step(2), replay);
    let in_dictionary = TEXTS[0].find("Unauthorized").unwrap();
    assert!(shading.describe(in_dictionary).ends_with("of the SIP dictionary"));
    assert_ne!(shading.style_at(in_dictionary, &Theme::default()), shading.style_at(0, &Theme::default()));
}

#[test]
fn breakpoints_and_watchpoints_stop_a_run_either_way_and_outlast_the_message() {
    let (sample, mut pane) = (Sample::new(), at_step(3));
    pane.press("w 3 4 enter c").says("Stopped by the watchpoint on 2 bytes at 0x0022.").says("instruction 5 of");
    pane.press("X B o u t p u t enter e C").says("Stopped by the breakpoint on OUTPUT.");
    pane.press("a 9 9 9 9 enter").says("0x270f is outside the");
    pane.show_entry(&sample.journal, None);
    pane.says("Select a SigComp message");
    pane.show_entry(&sample.journal, sample.step(2));
    pane.press("c").says("Stopped by the breakpoint on OUTPUT.");
}

#[test]
fn bytes_written_to_be_written_and_read_look_different() {
    let (theme, mut pane) = (Theme::default(), at_step(3));
    pane.press("o S");
    let drawn = buffer(SIZES[1], |frame| pane.draw(frame, frame.area(), &theme, true));
    let shown = pane.picture(SIZES[1]);
    let (y, row) = shown.lines().enumerate().find(|(_, row)| row.contains(" 0020 ")).unwrap();
    let x = row[..row.find(" 0020 ").unwrap()].chars().count() + 6;
    let cell = |address: usize| &drawn[((x + 3 * (address - 0x20)) as u16, y as u16)];
    assert_eq!((Some(cell(0x24).bg), Some(cell(0x22).fg)), (theme.written.bg, theme.will_write.fg));
    assert!(pane.press("s").session.as_ref().unwrap().debugger.outlook().touch(0x24).read);
}

#[test]
fn a_failure_opens_at_its_instruction_and_a_nack_at_its_program_counter() {
    insta::assert_snapshot!("failure", of_bytes(&hex::decode("f800610e2007091051").unwrap()).picture(SIZES[0]));
    insta::assert_snapshot!("evicted", at_step(6).picture((80, 10)));
    at_step(5).says("NACK SEGFAULT: UE refused step 3").says("▶00a7").says("first of its 12 runs");
}

#[test]
fn a_program_counter_inside_an_instruction_leads_to_that_instruction() {
    let sample = Sample::new();
    for (pc, says) in [(0xaa, "▶00a7"), (0xa8, "▶00a7"), (0x500, "never reaches 0x0500")] {
        let (mut subject, mut pane) = (Subject::of_entry(&sample.journal, sample.step(5)).unwrap(), Pane::default());
        subject.refusal.as_mut().unwrap().0.pc = pc;
        pane.show(Ok(subject));
        pane.says(says);
    }
}

#[test]
fn no_key_or_click_breaks_it_at_any_size() {
    let odd = ["", "00", "f8", "f80011ff", "f80021168f", "f800211600", "f8001123", "f800410f8f0100"];
    for mut pane in odd.map(|message| of_bytes(&hex::decode(message).unwrap())).into_iter().chain([at_step(2)]) {
        let actions = Vec::from_iter(Keys::CONTEXT.all().chain(Motion::CONTEXT.all()));
        for (turn, action) in actions.into_iter().cycle().take(2 * Keys::ALL.len() + 20).enumerate() {
            let size = [(0, 0), (1, 1), (9, 4), (39, 13), (71, 9), (80, 24), (131, 29)][turn % 7];
            buffer(size, |frame| pane.draw(frame, frame.area(), &Theme::default(), true));
            pane.click(Position::new((turn * 17) as u16 % size.0.max(1), (turn * 5) as u16 % size.1.max(1)));
            assert!(pane.act(action) && pane.act(Keys::Follow.action()));
        }
    }
}
