//! The pane of the compartments, ours and the mirror of the UE's, as they stood at the selected message.

use super::action::actions;

actions! {
    pub enum Keys in "compartments", "Compartments" {
        Open = "open-item", "open", "Show this item's history and bytes, or the list again";
        Free = "free-state", "free", "Free this state item";
        Close = "close-compartment", "close", "Close this compartment";
        Gone = "show-gone", "gone", "Show or hide the items and compartments that are gone";
    }
}
