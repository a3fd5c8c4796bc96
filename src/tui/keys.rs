//! The actions of the main screen, the editor and the picker.

use super::action::actions;

actions! {
    pub enum Operate in "session", "Being the network" {
        Send = "send", "send", "Send the message that is held";
        Edit = "edit", "edit", "Edit our message, held or still to come";
        Compress = "compress", "compress", "Compress our message, or stop compressing it";
        Compressor = "compressor", "", "Choose how it is compressed";
        Fault = "fault", "fault", "Break it on purpose: a named fault, bytecode or raw bytes";
        Paste = "paste", "", "Edit it, starting from SIP or hex on the clipboard";
        Revert = "revert", "", "Drop its edit and its faults; asks first";
        Withhold = "withhold", "withhold", "Go on without sending the held message";
        Answer = "answer-with", "answer", "Answer the request otherwise: a refusal, a short expiry, or any code";
        New = "new", "new", "Start a request of the network's own";
        Sms = "sms", "", "Type a short message to the phone";
        Run = "run", "run to end", "Send without asking, to the end";
        RunTo = "run-to", "run to here", "Send without asking, up to the selected step";
        Pause = "pause", "pause", "Ask again before each message";
        Hold = "hold", "hold", "With a real core, say what is held: everything, nothing, or what matches";
        Phone = "phone", "phone", "Have something done on the phone: register, call, hang up";
        Wait = "wait", "", "Let time pass for the built-in phone";
        Skip = "skip", "skip", "Stop waiting for the phone and go to the next step";
        Rewind = "rewind", "rewind", "Go back to the selected row and on differently (built-in phone)";
        Finish = "finish", "", "End the procedure now and give the verdict";
    }
}

actions! {
    pub enum View in "ladder", "Reading the ladder" {
        Open = "open", "open", "Give the pane the whole screen and the keys";
        PaneDown = "pane-down", "scroll pane", "Scroll the pane down";
        PaneUp = "pane-up", "", "Scroll the pane up";
        Present = "present", "present", "Go to the held or latest message, and follow";
        Search = "search", "search", "Search the messages";
        Next = "next-match", "next", "The next match; with no search, the next problem";
        Previous = "previous-match", "previous", "The match or problem before";
        Filter = "filter", "filter", "Show only the rows that match";
        Calls = "calls", "calls", "List the calls and registrations, and show one";
        Summary = "summary", "summary", "A capture's summary: what was tried, how it ended, and why";
        Judge = "judge", "judge", "Judge this file by a procedure";
        Refused = "refused", "refused", "From a NACK, go to the message that it refuses";
        Mark = "mark", "mark", "Mark this message for comparing";
        Diff = "diff", "diff", "Compare with the marked message, or with what it was before its edit";
        Hops = "hops", "", "Hide or show the hops inside the network; in a capture, all but this UE's";
        Shade = "shade", "shade", "Shade the Message pane by where SigComp took each byte from";
        Copy = "copy", "copy", "Copy the message";
        CopyHex = "copy-hex", "", "Copy its bytes on the wire, as hex";
        CopyLadder = "copy-ladder", "", "Copy the ladder as text";
        Save = "save-scenario", "save scenario", "Save all this as a scenario that replays";
        Report = "report", "report", "Write a report, a capture or the journal";
        Anonymous = "anonymous-report", "", "The same, with identities and addresses replaced";
        EspKeys = "esp-keys", "", "Write the ESP session keys as Wireshark's esp_sa table";
    }
}

actions! {
    pub enum Switch in "panes", "Choosing a pane" {
        Next = "next-pane", "pane", "The next pane";
        Previous = "previous-pane", "", "The pane before";
        Message = "message-pane", "", "Message: the SIP";
        Wire = "wire-pane", "", "Wire: the bytes, with SigComp's fields";
        Udvm = "udvm-pane", "", "UDVM: step the decompressor";
        Compartments = "compartments-pane", "", "Compartments: SigComp state at this row";
        Checks = "checks-pane", "", "Checks: what the rules found";
        Associations = "ipsec-pane", "", "IPsec: the security associations";
    }
}

impl Switch {
    /// The place of the pane's tab, for those that name one.
    pub fn tab(self) -> Option<usize> {
        (self as usize).checked_sub(Self::Message as usize)
    }
}

actions! {
    pub enum Edit in "editor", "Editing a message" {
        Send = "send-edited", "send", "Send it; if its turn has not come, keep it for then";
        Done = "done", "done", "Keep the edit and leave, without sending";
        Discard = "discard", "discard", "Leave, and drop what was typed; asks first";
        Compress = "compress-edited", "compress", "Compress it, or stop compressing it";
        Pin = "pin-length", "pin length", "Send Content-Length as it is typed, or let it follow the body again";
        External = "external-editor", "$EDITOR", "Go on in $VISUAL or $EDITOR";
        Paste = "paste-text", "", "Paste text, a whole message, or hex as Wireshark copies it";
        Help = "editor-help", "help", "Show these keys";
    }
}

actions! {
    pub enum Pick in "picker", "Choosing what to run" {
        Start = "start", "start", "Start the selected procedure";
        Search = "search", "search", "Find procedures by words of their name, group, purpose or last verdict";
    }
}
