//! pcap, and pcapng with the findings as packet comments.

use std::borrow::Cow;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};

use super::model::{Report, safe, sentence};
use crate::capture::{Frame, Synthesis, frames};
use crate::journal::{EntryId, Outcome, Tally};

/// libpcap's own, above the longest frame.
const SNAP_LENGTH: u32 = 262_144;
/// The longest comment, in bytes.
const MAX_COMMENT: usize = 4096;

/// Runs on a virtual clock all start at the same time, so each is moved to follow the last.
fn all_frames<'a>(reports: &'a [Report<'a>]) -> impl Iterator<Item = (&'a Report<'a>, Frame)> {
    let (mut synthesis, mut end) = (Synthesis::default(), Duration::ZERO);
    reports.iter().flat_map(move |report| {
        let mut frames = frames(report.journal, &mut synthesis);
        let shift = frames.first().map_or(Duration::ZERO, |first| end.saturating_sub(first.time));
        frames.iter_mut().for_each(|frame| frame.time = frame.time.saturating_add(shift));
        end = frames.last().map_or(end, |last| last.time);
        frames.into_iter().map(move |frame| (report, frame))
    })
}

pub fn classic(reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
    let header = PcapHeader { snaplen: SNAP_LENGTH, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).map_err(text)?;
    for (_, frame) in all_frames(reports) {
        let packet = PcapPacket::new(frame.time, frame.bytes.len() as u32, frame.bytes).map_err(text)?;
        writer.write_packet(&packet).map_err(text)?;
    }
    Ok(writer.into_inner())
}

pub fn commented(reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
    let application = SectionHeaderOption::UserApplication(concat!("sigladder ", env!("CARGO_PKG_VERSION")).into());
    let summary = reports.iter().flat_map(file_comments).map(|text| SectionHeaderOption::Common(comment(text)));
    let section = SectionHeaderBlock { options: summary.chain([application]).collect(), ..Default::default() };
    let mut writer = PcapNgWriter::with_section_header(Vec::new(), section).map_err(text)?;
    writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, SNAP_LENGTH)).map_err(text)?;
    for (report, frame) in all_frames(reports) {
        let comments = frame.entries.iter().flat_map(|&entry| packet_comments(report, entry));
        let packet = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: frame.time,
            original_len: frame.bytes.len() as u32,
            options: comments.map(|text| EnhancedPacketOption::Common(comment(text))).collect(),
            data: frame.bytes.into(),
        };
        writer.write_pcapng_block(packet).map_err(text)?;
    }
    Ok(writer.into_inner())
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

fn comment(mut text: String) -> CommonOption<'static> {
    text.truncate(text.floor_char_boundary(MAX_COMMENT));
    CommonOption::Comment(Cow::Owned(text))
}

/// The verdict, and what has no packet to stand at.
fn file_comments(report: &Report<'_>) -> Vec<String> {
    let verdict = report.verdict().map(|(verdict, reason)| format!("{verdict}: {reason}; ")).unwrap_or_default();
    let notes = report.lines.iter().filter(|line| line.arrow.is_none()).map(|line| line.label.clone());
    let homeless = report.broken().filter(|finding| finding.entry.and_then(|id| report.journal.message(id)).is_none());
    let homeless = homeless.map(|finding| format!("{}: {}", report.place(finding), sentence(finding)));
    [format!("{}: {verdict}{}", report.name, report.tally())].into_iter().chain(notes).chain(homeless).collect()
}

fn packet_comments(report: &Report<'_>, entry: EntryId) -> Vec<String> {
    let Some(line) = report.journal.row_of(entry).and_then(|row| report.lines.get(row)) else { return Vec::new() };
    let place = safe(&report.journal.label(line.row.entry));
    if line.row.entry != entry {
        return vec![format!("a repeat of {place}")];
    }
    let mut tally = Tally::default();
    report.journal.findings_of(entry).for_each(|finding| tally.add(finding.outcome));
    let passed = if tally.pass > 0 { format!("; checks passed: {}", tally.pass) } else { String::new() };
    let broken = report.journal.findings_of(entry).filter(|finding| finding.outcome > Outcome::Pass).map(sentence);
    broken.chain(line.remarks.iter().cloned()).chain([format!("{place}: {}{passed}", line.label)]).collect()
}
