//! The pane, driven by its keys.
