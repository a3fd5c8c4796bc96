//! A journal for people and programs to read: text, JSON, JUnit, HTML, Mermaid, pcap and pcapng.

mod anonymize;
pub mod columns;
pub mod hops;
mod html;
pub mod json;
mod junit;
mod ladder;
mod last_verdict;
pub mod listing;
mod mermaid;
pub mod model;
mod nodes;
mod pcap;
pub mod problems;
pub mod suite;
pub mod summary;
#[cfg(test)]
mod tests;
pub mod text;

use std::path::Path;

pub use self::anonymize::{NOTICE, anonymize};
pub use self::last_verdict::LastVerdict;
use self::model::Report;
use self::text::Length;
use crate::journal::Journal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
    Junit,
    Html,
    Mermaid,
    Pcap,
    Pcapng,
}

const EXTENSIONS: [(&str, Format); 7] = [
    ("html", Format::Html),
    ("txt", Format::Text),
    ("json", Format::Json),
    ("xml", Format::Junit),
    ("mmd", Format::Mermaid),
    ("pcap", Format::Pcap),
    ("pcapng", Format::Pcapng),
];

impl Format {
    /// The format that a file's extension stands for. The error lists the extensions.
    pub fn of(path: &Path) -> Result<Self, String> {
        let extension = path.extension().unwrap_or_default();
        let known = EXTENSIONS.into_iter().find(|(name, _)| extension.eq_ignore_ascii_case(name));
        known.map(|(_, format)| format).ok_or_else(|| {
            let names = EXTENSIONS.map(|(name, _)| format!(".{name}")).join(", ");
            format!("the name {} does not tell the format; end it with one of {names}", path.display())
        })
    }
}

/// One report of one or more journals.
pub fn render(format: Format, journals: &[&Journal]) -> Result<Vec<u8>, String> {
    let reports: Vec<Report<'_>> = journals.iter().copied().map(Report::new).collect();
    match format {
        Format::Text => Ok(text::render(&reports, Length::Whole).into_bytes()),
        Format::Json => json::render(&reports),
        Format::Junit => junit::render(&reports),
        Format::Html => html::page(&reports, None),
        Format::Mermaid => Ok(mermaid::render(&reports).into_bytes()),
        Format::Pcap => pcap::classic(&reports),
        Format::Pcapng => pcap::commented(&reports),
    }
}

/// What `run` prints: as [`Format::Text`], cut to what matters.
pub fn summary(journals: &[&Journal]) -> String {
    text::render(&Vec::from_iter(journals.iter().copied().map(Report::new)), Length::Summary)
}
