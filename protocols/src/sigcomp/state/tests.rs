use super::*;

fn item(tag: u8, length: usize) -> Arc<StateItem> {
    StateItem::new(128, 128, 6, vec![tag; length])
}

fn tags(handler: &StateHandler, name: &str) -> Vec<u8> {
    handler.compartment(name).unwrap().items.iter().map(|held| held.item.value()[0]).collect()
}

#[test]
fn the_dictionaries_have_the_identifiers_of_their_rfcs() {
    let ids =
        [StateItem::sip_dictionary(), StateItem::presence_dictionary()].map(|item| hex::encode(&item.id().0[..6]));
    assert_eq!(ids, ["fbe507dfe5e6", "d942297d0bb3"]);
}

#[test]
fn the_lowest_priority_goes_first_and_the_oldest_among_equals() {
    let mut handler = StateHandler::new(2048);
    for (tag, priority) in [(1, 5), (2, 1), (3, LOCAL_PRIORITY), (4, 1)] {
        handler.create("a", &item(tag, 512 - 64), priority);
    }
    for (tag, left) in [(5, [1, 2, 4, 5]), (6, [1, 4, 5, 6]), (7, [1, 5, 6, 7])] {
        handler.create("a", &item(tag, 512 - 64), 9);
        assert_eq!(tags(&handler, "a"), left);
    }
}

#[test]
fn an_item_that_is_too_large_is_cut_and_named_by_what_is_left() {
    let mut handler = StateHandler::new(2048);
    handler.create("a", &item(1, 3000), 0);
    assert!(handler.get(item(1, 2048 - 64).id()).is_some() && handler.get(item(1, 3000).id()).is_none());
}

#[test]
fn an_item_lasts_while_any_compartment_holds_it() {
    let (mut handler, item) = (StateHandler::new(2048), item(1, 10));
    for name in ["a", "a", "b"] {
        handler.create(name, &item, 0);
    }
    assert_eq!(handler.free("c", &item.id().0[..6]), None);
    assert_eq!(handler.free("a", &item.id().0[..6]), Some(Change::Freed { id: item.id() }));
    assert!(handler.get(item.id()).is_some());
    handler.close("b");
    assert!(handler.get(item.id()).is_none());
}
