//! All of the machine that is not bytes: registers, stack, state read and asked for, feedback and header.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::session::Session;
use crate::base::text::counted;
use crate::sigcomp::udvm::{INPUT_BIT_ORDER, Pending};
use crate::sigcomp::{StateRequest, wire};
use crate::tui::lines;
use crate::tui::theme::Theme;

/// How many of the stack's words are shown, from its top.
const STACK_SHOWN: usize = 8;

fn entry(name: &str, value: &str, width: u16, theme: &Theme) -> Vec<Line<'static>> {
    lines::wrap(
        Line::from_iter([lines::span(format!("{name}: "), theme.name), lines::span(value, Style::new())]),
        width,
        2,
    )
}

impl Session {
    pub fn draw_state(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let breakpoints = self.debugger.breakpoints.iter().map(|it| ("stops at", it.describe(&self.symbols)));
        let entries = breakpoints.chain(self.requests()).chain(self.feedback()).chain(self.registers());
        let mut text: Vec<Line> = entries.flat_map(|(name, value)| entry(name, &value, area.width, theme)).collect();
        text.extend(self.header(area.width, theme));
        lines::draw_scrolled(frame, area, text, &mut self.state_scroll, theme);
    }

    fn requests(&self) -> Vec<(&'static str, String)> {
        let (machine, replay) = (self.debugger.machine(), &self.subject.replay);
        let read = replay.states.iter().enumerate().filter(|(_, item)| machine.states_read.contains(item));
        let mut all: Vec<_> = read.map(|(place, _)| ("has read", self.subject.names.long(place).to_owned())).collect();
        let bytes = |length: u16, at: u16| format!("{} at {at:#06x}", counted(length.into(), "byte"));
        all.extend(machine.pending.iter().filter(|_| !machine.ended).map(|pending| match *pending {
            Pending::Create { length, address, instruction, minimum_access_length, priority } => {
                let rest = format!("entry {instruction:#06x}, access {minimum_access_length}, priority {priority}");
                ("will save", format!("{}, {rest}", bytes(length, address)))
            }
            Pending::Free { start, length } => ("will free", format!("the state named by {}", bytes(length, start))),
        }));
        all.extend(machine.done.requests.iter().map(|request| match request {
            StateRequest::Create { item, priority } => {
                ("saves", format!("state {}: {}, priority {priority}", item.id(), bytes(item.length(), item.address())))
            }
            StateRequest::Free(id) => ("frees", format!("state {id}")),
        }));
        if machine.pending.is_empty() {
            all.push(("state requests", if machine.ended { "none" } else { "none so far" }.to_owned()));
        }
        all
    }

    /// The returned item is among the header's fields.
    fn feedback(&self) -> Vec<(&'static str, String)> {
        let feedback = &self.debugger.machine().done.feedback;
        let requested = feedback.requested.as_ref().map(|requested| ("asks for feedback", requested.to_string()));
        requested.into_iter().chain(feedback.announced.as_ref().map(|it| ("announces", it.to_string()))).collect()
    }

    fn registers(&self) -> Vec<(&'static str, String)> {
        let (memory, ring, stack) = (&self.debugger.machine().memory, self.ring(), self.stack());
        let ring = match ring {
            _ if ring.start == ring.end => "none".to_owned(),
            _ => format!("{:#06x} to {:#06x}", ring.start, ring.end),
        };
        let order = memory.word(INPUT_BIT_ORDER).unwrap_or(0);
        let order = format!("{order} (F {}, H {}, P {})", order >> 2 & 1, order >> 1 & 1, order & 1);
        let words = stack.clone().step_by(2).skip(1).rev().take(STACK_SHOWN);
        let words: Vec<String> = words.flat_map(|at| memory.word(at as u16)).map(|it| format!("{it:#06x}")).collect();
        let stack = match (stack.len() / 2).checked_sub(1) {
            None => "none".to_owned(),
            Some(0) => format!("empty, at {:#06x}", stack.start),
            Some(fill) => {
                format!("{} at {:#06x}; from the top, {}", counted(fill as u64, "word"), stack.start, words.join(" "))
            }
        };
        vec![("circular buffer", ring), ("input_bit_order", order), ("stack", stack)]
    }

    /// The receiver's resources, and the fields of the message.
    pub fn header(&self, width: u16, theme: &Theme) -> Vec<Line<'static>> {
        let replay = &self.subject.replay;
        let memory = format!("{} ({})", counted(self.debugger.cells().len() as u64, "byte"), replay.params);
        let fields = wire::fields(&replay.message).into_iter().map(|field| (field.name, field.value));
        [("memory", memory)]
            .into_iter()
            .chain(fields)
            .flat_map(|(name, value)| entry(name, &value, width, theme))
            .collect()
    }
}
