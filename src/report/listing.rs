//! Messages in full, one after another, for reading a capture as it is decoded.

use std::io::{self, Write};

use super::model::{body_text, decoded_body, detail_of, remarks_on, safe};
use super::problems::What;
use crate::base::time::Time;
use crate::check::unscripted::SYNTAX;
use crate::journal::{Entry, Finding, Message, Outcome, Record};

/// Writes the entry if it has something to say.
pub fn write(out: &mut impl Write, entry: &Entry, findings: &[&Finding]) -> io::Result<()> {
    let text = match &entry.record {
        Record::Message(message) => return write_message(out, entry.time, message, findings),
        Record::Media(report) => report.event.to_string(),
        Record::Note(note) => note.text.clone(),
        Record::Rejected(packet) => format!("ESP from {} to {}: {}", packet.src, packet.dst, packet.cause),
        Record::Verdict { verdict, reason } => format!("{verdict}: {reason}"),
        _ => return Ok(()),
    };
    writeln!(out, "── {:.3} s  {}\n", entry.time.seconds(), safe(&text))
}

/// A heading, what is wrong with the message, and its text. A repeat has only the heading.
fn write_message(out: &mut impl Write, time: Time, message: &Message, findings: &[&Finding]) -> io::Result<()> {
    write!(out, "── ")?;
    if message.frame.is_some() || message.about.step.is_some() {
        write!(out, "{}  ", safe(&message.label(time)))?;
    }
    // A message from a file of its own travelled nowhere.
    if !message.flow.src.ip().is_unspecified() || message.frame.is_some() {
        write!(out, "{:.3} s  {}  ", time.seconds(), message.flow)?;
    }
    write!(out, "{}", message.title())?;
    match detail_of(message).as_str() {
        "" => {}
        detail => write!(out, "  ({detail})")?,
    }
    if message.repeat_of.is_some() {
        return writeln!(
            out,
            "  ({})\n",
            if message.overheard.is_copy { "seen again at another point" } else { "repeat" }
        );
    }
    writeln!(out)?;
    remarks_on(message).try_for_each(|remark| writeln!(out, "   note: {remark}"))?;
    for diagnostic in message.syntax_errors() {
        writeln!(out, "   syntax: {}", safe(&diagnostic.to_string()))?;
    }
    for finding in findings.iter().filter(|finding| finding.outcome > Outcome::Pass && finding.rule != SYNTAX) {
        What::of(finding).lines().try_for_each(|line| writeln!(out, "   {line}"))?;
    }
    if let Some(sip) = &message.sip {
        writeln!(out, "{}", body_text(sip.bytes()).trim_end())?;
    }
    decoded_body(message).iter().try_for_each(|(name, value)| writeln!(out, "   {name}: {value}"))?;
    writeln!(out)
}
