//! The pane on a journal of real messages.

use super::*;
use crate::tui::testing::{SIZES, picture};
use crate::tui::udvm::samples::Sample;

fn shown(pane: &mut Pane, sample: &Sample, entry: Option<EntryId>, size: (u16, u16)) -> String {
    picture(size, |frame| pane.draw(frame, frame.area(), &Theme::default(), &sample.journal, entry))
}

#[test]
fn both_sides_are_shown_at_each_size() {
    let sample = Sample::new();
    for (width, height) in SIZES.into_iter().chain([(40, 21)]) {
        let picture = shown(&mut Pane::default(), &sample, sample.step(5), (width, height));
        insta::assert_snapshot!(format!("{width}x{height}"), picture);
    }
    assert_eq!(shown(&mut Pane::default(), &sample, Some(99), (1, 1)).lines().count(), 1);
    assert!(shown(&mut Pane::default(), &Sample::default(), None, (90, 1)).starts_with("No compartments so far."));
}

#[test]
fn it_shows_what_was_there_and_known_at_the_selected_message() {
    let sample = Sample::new();
    let counts = |step| {
        let list = shown(&mut Pane::default(), &sample, sample.step(step), (100, 10));
        [" held ", " assumed ", " known ", " gone "].map(|status| list.matches(status).count())
    };
    assert_eq!([1, 3, 4, 5].map(counts), [[1, 0, 0, 0], [1, 2, 0, 0], [1, 2, 0, 1], [1, 1, 1, 1]]);
}

#[test]
fn only_what_is_there_now_can_be_freed() {
    let (sample, mut pane) = (Sample::new(), Pane::default());
    let mut act = |action: Action, step| pane.act(action, &sample.journal, sample.step(step));
    assert!(act(Keys::Free.action(), 2).unwrap().unwrap_err().ends_with("is not there now."));
    act(Motion::Up.action(), 2);
    assert_eq!(act(Keys::Free.action(), 2), Some(Err("Select a state item to free it.".to_owned())));
    let closed = act(Keys::Close.action(), 2);
    assert!(matches!(closed, Some(Ok(Command::CloseCompartment { holder, .. })) if holder == "UE"));
    act(Motion::Up.action(), 2);
    assert!(matches!(act(Keys::Free.action(), 6), Some(Ok(Command::FreeState { holder, .. })) if holder == "P-CSCF"));
}

#[test]
fn the_selection_stays_with_its_item_as_the_list_changes() {
    let (sample, mut pane) = (Sample::new(), Pane::default());
    pane.act(Motion::Last.action(), &sample.journal, sample.step(2));
    let mut selected = |step| {
        let list = shown(&mut pane, &sample, sample.step(step), (100, 10));
        list.split('▶').nth(1).unwrap().split_whitespace().take(2).map(str::to_owned).collect::<Vec<_>>()
    };
    let [before, after] = [selected(2), selected(4)];
    assert_eq!((&before[0], &before[1][..], &after[1][..]), (&after[0], "assumed", "gone"));
}
