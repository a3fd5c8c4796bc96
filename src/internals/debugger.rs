//! Workloads for the UDVM debugger.

use std::cell::RefCell;
use std::rc::Rc;

use crate::sigcomp::debug::{Debugger, Direction, Goal};
use crate::sigcomp::{Carrier, Decompressor, Params, Replay, asm};

/// A million cycles at their dearest: nearly each is an instruction that writes, memory has its full
/// 64 KiB, and the output grows to 50,000 bytes. The padding earns the cycles.
fn million_cycles() -> Replay {
    let source = format!(
        ":again {} OUTPUT (34, 1) ADD ($32, 1) COMPARE ($32, 50000, again, end, end)
        :end END-MESSAGE (0, 0, 0, 0, 0, 0, 0) pad (900) byte (1)",
        "ADD ($34, 1) LOAD (36, $34) ".repeat(8)
    );
    let message = asm::assemble_for_upload(&source).expect("it assembles").message(&[]).expect("it can be uploaded");
    let params = Params { dms: 131_072, cpb: 128, ..Params::default() };
    let run = Decompressor::new("bench", params).decompress(&message, Carrier::Datagram);
    assert!(run.result.is_ok() && run.cycles > 1_000_000);
    run.replay
}

/// Opens the debugger on the run, and gives its number of steps.
pub fn open() -> impl Fn() -> usize {
    let replay = million_cycles();
    move || Debugger::new(replay.clone()).whole().steps
}

/// The first closure goes to a step. The second undoes one instruction, or with `to_start` runs back
/// in search of a breakpoint, and lists the code as the screen would.
pub fn back(to_start: bool) -> (impl Fn(usize), impl Fn() -> usize) {
    let debugger = Rc::new(RefCell::new(Debugger::new(million_cycles())));
    let placed = Rc::clone(&debugger);
    let undo = move || {
        let mut debugger = debugger.borrow_mut();
        debugger.run(if to_start { Goal::Breakpoint } else { Goal::Step }, Direction::Backward);
        debugger.code().len()
    };
    (move |step| placed.borrow_mut().seek(step), undo)
}
