//! A journal under pseudonyms, from which any report can be made and handed on.

mod body;
mod edits;
mod message;
mod names;
#[cfg(test)]
mod tests;
mod vocabulary;
mod words;

use std::net::SocketAddr;

use self::names::Names;
use crate::ims::media::{MediaEvent, Report};
use crate::journal::{Attempt, Entry, Finding, Header, Hop, Journal, Message, Note, Origin, Record, Rejected};
use crate::sip::is_blank;

pub const NOTICE: &str = "Anonymized: identities, addresses, cell ids and credentials are replaced. Compressed bytes, \
                      SigComp state, ESP packets, values not known to be harmless and bodies other than SDP and \
                      reginfo are left out.";

/// The same thing has the same pseudonym in all the journals.
pub fn anonymize(journals: &[&Journal]) -> Vec<Journal> {
    let mut names = Names::default();
    // A name is known by where it stands, and may stand somewhere less telling before that.
    for entry in journals.iter().flat_map(|journal| journal.entries()) {
        if let (Some(message), Record::Message(copy)) = (entry.message(), record(&entry.record, &mut names)) {
            let pairs = [(&message.sip, &copy.sip), (&message.about.original, &copy.about.original)];
            for (sip, cleaned) in pairs.into_iter().filter_map(|(sip, cleaned)| sip.as_ref().zip(cleaned.as_ref())) {
                names.words.compare(sip.bytes(), cleaned.bytes());
            }
        }
    }
    journals.iter().map(|journal| one(journal, &mut names)).collect()
}

fn one(journal: &Journal, names: &mut Names) -> Journal {
    let Header { name, title, origin, .. } = &journal.header;
    // People name a capture after whose it is. A seed would give the nonces back.
    let name = if *origin == Origin::Capture { "capture".to_owned() } else { names.sentence(name) };
    let mut copy =
        Journal::new(Header { name, title: names.sentence(title), seed: None, run: None, ..journal.header.clone() });
    for entry in journal.entries() {
        copy.push(Entry { time: entry.time, record: record(&entry.record, names) });
    }
    let time = journal.entries().last().map(|last| last.time).unwrap_or_default();
    copy.push(Entry { time, record: Record::Note(Note { step: None, text: NOTICE.to_owned() }) });
    copy
}

fn record(record: &Record, names: &mut Names) -> Record {
    match record {
        Record::Message(message) => Record::Message(cleaned(message, names).into()),
        Record::Rejected(packet) => {
            let (src, dst) = (names.address(packet.src), names.address(packet.dst));
            Record::Rejected(Rejected { src, dst, cause: names.sentence(&packet.cause), ..packet.clone() })
        }
        Record::Note(note) => Record::Note(Note { step: note.step.clone(), text: names.sentence(&note.text) }),
        Record::Findings(findings) => Record::Findings(findings.iter().map(|it| finding(it, names)).collect()),
        Record::Verdict { verdict, reason } => Record::Verdict { verdict: *verdict, reason: names.sentence(reason) },
        Record::Hop(hop) => {
            let [from, to, label] = [&hop.from, &hop.to, &hop.label].map(|text| names.sentence(text));
            Record::Hop(Hop { from, to, label })
        }
        Record::Attempt(attempt) => {
            let [what, how] = [&attempt.what, &attempt.how].map(|text| names.sentence(text));
            let cause = attempt.cause.as_deref().map(|cause| names.sentence(cause));
            Record::Attempt(Box::new(Attempt { what, how, cause, ..Attempt::clone(attempt) }))
        }
        Record::Matched { .. } | Record::Correction(_) => record.clone(),
        Record::Progress(crate::journal::Progress::Searched(_)) => record.clone(),
        // The keys that were pressed may be a PIN.
        Record::Media(report) if matches!(report.event, MediaEvent::Counted(_)) => {
            Record::Media(Box::new(Report { call_id: String::new(), event: report.event.clone() }))
        }
        // An empty entry keeps the numbers of the others.
        Record::Esp { .. }
        | Record::Command(_)
        | Record::Media(_)
        | Record::States { .. }
        | Record::Associations(_)
        | Record::Delayed(_)
        | Record::Progress(_)
        | Record::Inconclusive { .. }
        | Record::Recording(_) => Record::Findings(Vec::new()),
    }
}

fn finding(finding: &Finding, names: &mut Names) -> Finding {
    let [detail, expected, seen] = [&finding.detail, &finding.expected, &finding.seen].map(|text| names.sentence(text));
    let seen = names.words.masked(&seen, true);
    Finding { detail, expected, seen, span: None, ..finding.clone() }
}

fn cleaned(message: &Message, names: &mut Names) -> Message {
    let mut copy = message.clone();
    copy.about.intent = None;
    for end in [&mut copy.flow.src, &mut copy.flow.dst] {
        *end = SocketAddr::new(names.address(end.ip()), end.port());
    }
    let (sip, lost_body) = message.sip.as_ref().map(|sip| message::anonymize(sip, names)).unzip();
    copy.about.original = message.about.original.as_ref().map(|sip| message::anonymize(sip, names).0);
    let is_harmless = message.nack().is_some() || is_blank(&message.wire);
    let left_out = match &sip {
        Some(sip) => {
            copy.wire = sip.bytes().into();
            lost_body.is_some_and(|lost| lost).then_some("its body is left out")
        }
        None if is_harmless => None,
        None => {
            copy.wire = vec![0; message.wire.len()].into();
            // The remark on such bytes quotes them.
            copy.about.remark = None;
            Some("its bytes are left out")
        }
    };
    let remarks = [copy.about.remark.take().map(|remark| names.sentence(&remark)), left_out.map(str::to_owned)];
    copy.about.remark = remarks.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"));
    copy.about.faults = message.about.faults.iter().map(|fault| names.sentence(fault)).collect();
    if let Some(sigcomp) = &mut copy.sigcomp {
        (sigcomp.replay.message, sigcomp.replay.states) = (vec![0; sigcomp.replay.message.len()].into(), Vec::new());
        sigcomp.cause = sigcomp.cause.as_deref().map(|cause| names.sentence(cause));
    }
    Message { sip, ..copy }
}
