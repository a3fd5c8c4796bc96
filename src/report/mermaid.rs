//! A Mermaid sequence diagram.

use std::collections::HashMap;

use super::model::{Report, Stroke, cut, mark};

/// The longest label on an arrow, which sets the distance between two columns.
const MAX_LABEL: usize = 60;

pub fn render(reports: &[Report<'_>]) -> String {
    let mut lines = Vec::new();
    let mut ids: HashMap<&str, usize> = HashMap::new();
    for name in reports.iter().flat_map(|report| &report.columns) {
        let id = ids.len();
        if *ids.entry(name).or_insert(id) == id {
            lines.push(format!("participant p{id} as {}", inert(name)));
        }
    }
    let across = if ids.len() > 1 { "p0,p1" } else { "p0" };
    let note = |text: &str| format!("Note over {across}: {}", inert(text));
    for report in reports {
        lines.push(note(&report.name));
        for line in &report.lines {
            let mark = mark(line.outcome).to_string();
            let number = if line.number.is_empty() { String::new() } else { format!("{}.", line.number) };
            let label = cut(&line.label, if line.arrow.is_some() { MAX_LABEL } else { usize::MAX });
            let words = [&number, &mark, &label].map(|word| word.trim());
            let text = words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
            let Some(arrow) = line.arrow else {
                lines.push(note(&text));
                continue;
            };
            let [from, to] = [arrow.from, arrow.to].map(|column| ids[report.columns[column].as_str()]);
            let stroke = match arrow.stroke {
                Stroke::Sent => "->>",
                Stroke::Simulated => "-->>",
                Stroke::Lost => "-x",
            };
            let detail = if line.detail.is_empty() { String::new() } else { format!(" ({})", line.detail) };
            lines.push(format!("p{from}{stroke}p{to}: {}", inert(&(text + &detail))));
            lines.extend(line.remarks.iter().map(|remark| format!("Note over p{from},p{to}: {}", inert(remark))));
        }
        lines.extend(report.verdict().map(|(verdict, _)| note(&verdict.to_string())));
    }
    lines.iter().fold("sequenceDiagram\n".to_owned(), |text, line| text + "    " + line + "\n")
}

/// Whatever could be Mermaid, HTML or Markdown becomes an entity code. Mermaid takes no empty text.
fn inert(text: &str) -> String {
    let escape = |c: char| if "#;:<>&%$`\"'{}[]\\*".contains(c) { format!("#{};", c as u32) } else { c.to_string() };
    if text.is_empty() { "-".to_owned() } else { text.chars().map(escape).collect() }
}
