//! Writing the session to a file: as a scenario, a report, a capture or a journal.

use std::path::{Path, PathBuf};

use super::{App, Deed, Done, Overlay, Purpose};
use crate::base::file;
use crate::journal;
use crate::report::{self, Format};
use crate::tui::text_editor::TextEditor;

const JOURNAL: &str = "jsonl";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Export {
    Scenario,
    Report,
    Anonymous,
    EspKeys,
}

impl Export {
    /// The words before the file's name, and those above it.
    pub fn words(self) -> [&'static str; 2] {
        const FORMATS: &str = ".html .txt .json .xml (JUnit) .mmd (Mermaid) .pcap .pcapng .jsonl (journal)";
        match self {
            Self::Scenario => ["Save as: ", "A scenario replays this with `sigladder run FILE`."],
            Self::Report => ["Report: ", FORMATS],
            Self::Anonymous => ["Anonymous report: ", FORMATS],
            Self::EspKeys => ["ESP keys: ", "Wireshark reads a file named esp_sa in its profile folder."],
        }
    }
}

impl App {
    pub(super) fn ask_for_name(&mut self, export: Export) -> Done {
        // A journal's name may be a peer's text, and must not become a path.
        let name = self.source.journal().header.name.rsplit(['/', '\\']).next().unwrap_or_default();
        let name = [".gz", ".pcapng", ".pcap", ".toml"].iter().fold(name, |name, end| name.trim_end_matches(end));
        let stem: String =
            name.chars().map(|c| if c.is_alphanumeric() || c == '.' { c } else { '-' }).take(60).collect();
        let stem = Some(stem.trim_matches(['.', '-'])).filter(|stem| !stem.is_empty()).unwrap_or("session");
        let name = match export {
            Export::Scenario => format!("{stem}-recorded.toml"),
            Export::Report => format!("{stem}.html"),
            Export::Anonymous => format!("{stem}-anonymous.html"),
            Export::EspKeys => "esp_sa".to_owned(),
        };
        self.show(Overlay::Line(Purpose::File(export), TextEditor::line(&name)))
    }

    pub(super) fn write_named(&mut self, export: Export, name: &str) -> Done {
        let name = Some(name.trim()).filter(|name| !name.is_empty()).ok_or("Give the file a name.")?;
        let at_home = name.strip_prefix("~/").and_then(|rest| Some(dirs::home_dir()?.join(rest)));
        let path = at_home.unwrap_or_else(|| PathBuf::from(name));
        if path.is_file() {
            return self.ask(format!("{name} exists. Replace it?"), Deed::Write(export, path));
        }
        self.write(export, &path)
    }

    /// After a failure the name stays, to be changed.
    pub(super) fn write(&mut self, export: Export, path: &Path) -> Done {
        let anonymous = (export == Export::Anonymous).then(|| report::anonymize(&[self.source.journal()]));
        let journal = anonymous.iter().flatten().next().unwrap_or(self.source.journal());
        let is_journal = path.extension().is_some_and(|end| end == JOURNAL);
        let mut but = String::new();
        let bytes = match export {
            Export::Scenario => {
                let (text, warning) = self.source.scenario()?;
                but.extend(warning.map(|warning| format!(", but {}", warning.trim_end_matches('.'))));
                text.into_bytes()
            }
            Export::EspKeys => {
                let lines = Some(self.source.esp_sa()).filter(|lines| !lines.is_empty());
                (lines.ok_or("No ESP keys are known.")?.join("\n") + "\n").into_bytes()
            }
            _ if is_journal => journal::file::to_bytes(journal).map_err(|error| error.to_string())?,
            _ => report::render(Format::of(path).map_err(|cause| format!("{cause}, .{JOURNAL}"))?, &[journal])?,
        };
        file::write_whole(path, &bytes)?;
        if export == Export::Scenario || (export == Export::Report && is_journal) {
            self.saved = Some(self.source.journal().next_id());
        }
        self.overlay = None;
        let part = if self.source.progress().is_some() { ", as far as the file has been read" } else { "" };
        Ok(Some(format!("Wrote {}{part}{but}.", path.display())))
    }
}
