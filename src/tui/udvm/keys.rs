//! The debugger's actions. Each that runs forwards has a twin that runs backwards.

use crate::tui::action::actions;

actions! {
    pub enum Keys in "udvm", "UDVM debugger" {
        Step = "step", "step", "Run one instruction; in the code, so does the right arrow";
        StepBack = "step-back", "back", "Undo one instruction; in the code, so does the left arrow";
        Continue = "continue", "continue", "Run to a breakpoint or watchpoint";
        ContinueBack = "continue-back", "", "Run backwards to a breakpoint or watchpoint";
        Follow = "follow", "", "Go to what wrote this byte or reads this input, or run to this line";
        NextPart = "next-part", "part", "Code, output, memory, input, state, profile: the next of these";
        PreviousPart = "previous-part", "", "The part before";
        Break = "break", "break", "Set or clear a breakpoint on this line, or a watchpoint on this byte";
        BreakOpcode = "break-opcode", "", "Set or clear a breakpoint on every instruction of this kind";
        BreakAt = "break-at", "", "Type a breakpoint (an address, label or opcode)";
        Watch = "watch", "watch", "Type a watchpoint (an address or label, and a length)";
        Clear = "clear-breakpoints", "", "Clear every breakpoint and watchpoint";
        End = "to-end", "end", "Go to the failure, or to the end";
        Start = "to-start", "", "Go to the first instruction";
        Over = "step-over", "over", "Run one instruction, or a whole CALL";
        OverBack = "step-over-back", "", "Undo one instruction, or a whole CALL";
        Input = "next-input", "input", "Run to the next INPUT instruction";
        InputBack = "previous-input", "", "Run backwards to an INPUT instruction";
        Output = "next-output", "output", "Run to the next OUTPUT";
        OutputBack = "previous-output", "", "Run backwards to an OUTPUT";
        State = "next-state", "state", "Run to the next STATE instruction or END-MESSAGE";
        StateBack = "previous-state", "", "Run backwards to a STATE instruction";
        Address = "show-address", "", "Type an address or label to see in memory";
        Code = "show-code", "", "Go to the code";
        Memory = "show-memory", "", "Go to the memory";
        Text = "show-output", "", "Go to the output";
        Profile = "show-profile", "", "Go to the profile of cycles";
    }
}
