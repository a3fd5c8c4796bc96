//! The pane on a journal of real messages.
