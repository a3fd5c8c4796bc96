//! The workbench's actions. Text is typed at every level, so none has a plain letter.

use crate::tui::action::actions;

actions! {
    pub enum Keys in "workbench", "Workbench" {
        Apply = "apply", "apply", "Put the draft on the message, and close the workbench";
        NextLevel = "next-level", "level", "Faults, assembly, bytes: the next of these";
        PreviousLevel = "previous-level", "", "The level before";
        Debug = "debug", "debug", "Open the debugger on the draft";
        Toggle = "add-fault", "add", "Add this fault to the others, or take it off";
        Parameters = "fault-parameters", "", "Type the parameters of this fault; a colon does the same";
        Diff = "diff", "diff", "Compare what the UE will decompress with the SIP that was meant";
        Save = "save-crafted", "save", "Keep the assembly or bytes under a name, to use again";
        Clear = "clear-faults", "clear", "Take off every fault and all that was crafted";
        Help = "workbench-help", "help", "Show the workbench's keys";
    }
}
