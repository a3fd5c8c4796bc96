//! Finding the SIP messages among a log's lines, and giving each the bytes that it had on the wire.

use std::ops::Range;

use super::body::{self, BodyType, is_sdp_line};
use super::heading::is_logs_own;
use super::lines::Line;
use super::margin::{Margin, Row};
use super::start::{self, header_name, is_usual_header};
use crate::sip;

/// So many lines after a start line are searched for its Via or CSeq.
const MAX_BEFORE_VIA: usize = 32;
/// The most lines of one message.
const MAX_ROWS: usize = 8192;
/// So many lines in a row from elsewhere in the program may interrupt a message.
const MAX_INTERRUPTION: usize = 16;
/// The most start lines inside one body.
const MAX_NESTED: usize = 8;

const NO_END: &str = "the log lacks the end of its headers";
const WRAPPED: &str = "the log has broken one of its lines, or put a line of its own among them";

pub struct Logged {
    /// Places in the list of lines.
    pub lines: Range<usize>,
    /// Where the start line begins.
    pub column: usize,
    pub has_margin: bool,
    pub bytes: Vec<u8>,
    /// Why the bytes may not be those that were sent.
    pub loss: Option<&'static str>,
}

#[derive(Default)]
pub struct Search {
    pub messages: Vec<Logged>,
    /// The places of start lines that no headers follow.
    pub mentions: Vec<usize>,
}

pub fn search(lines: &[Line]) -> Search {
    let (mut search, mut at) = (Search::default(), 0);
    while at < lines.len() {
        at = match start::find(&lines[at].text, None).map(|_| message(lines, at)) {
            Some(Some(message)) => search.messages.push_mut(message).lines.end,
            Some(None) => *search.mentions.push_mut(at) + 1,
            None => at + 1,
        };
    }
    search
}

/// The lines after a start line that have the message's margin.
#[derive(Clone)]
struct Rows<'a> {
    lines: &'a [Line<'a>],
    margin: &'a Margin<'a>,
    next: usize,
    /// The log has made two line ends of each CRLF.
    is_double_spaced: bool,
}

impl<'a> Iterator for Rows<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        let (skipped, row) = (self.lines[self.next..].iter().take(MAX_INTERRUPTION + 1).enumerate())
            .map(|(skipped, line)| (skipped, line, self.margin.strip(line)))
            .take_while(|(_, line, row)| row.is_some() || start::find(&line.text, None).is_none())
            .find_map(|(skipped, _, row)| Some((skipped, row?)))?;
        self.next += skipped + 1;
        let gap = self.lines.get(self.next).filter(|_| self.is_double_spaced).and_then(|line| self.margin.strip(line));
        self.next += usize::from(gap.is_some_and(|gap| gap.text.is_empty()));
        Some(row)
    }
}

fn message(lines: &[Line], at: usize) -> Option<Logged> {
    let first = &lines[at];
    let after = lines[at + 1..].iter().take(MAX_BEFORE_VIA).map(|line| &line.text[..]);
    let (header, column) = after
        .take_while(|text| start::find(text, None).is_none() || header_name(text).is_some_and(is_usual_header))
        .find_map(|text| Some((text, start::sure_header(text)?)))?;
    let margin = Margin::new(&first.text, header, column);
    let mut rows = Rows { lines, margin: &margin, next: at + 1, is_double_spaced: false };
    if rows.clone().next()?.text.is_empty() {
        rows.next();
        rows.is_double_spaced = true;
    }
    let has_cr = margin.row(&first.text, first).has_cr;
    let head = Head::read(&mut rows, has_cr)?;
    let parsed = sip::Message::parse([b"-\r\n", &head.bytes[..], b"\r\n"].concat());
    let named = ["Via", "From", "To", "Call-ID", "CSeq"].iter().filter(|name| parsed.header(name).is_some()).count();
    if named < 3 && parsed.top_via().is_none() {
        return None;
    }
    let column = start::find(&first.text, parsed.cseq().map(|cseq| cseq.method.as_bytes()))?;
    let mut bytes = [margin.row(&first.text[column..], first).text, b"\r\n", &head.bytes, b"\r\n"].concat();
    let length = parsed.content_length();
    // On a stream Content-Length is required (RFC 3261, 18.3), so there it is likelier that a segment ends here.
    let may_end = head.has_empty_line && !parsed.top_via().is_some_and(|via| via.is_stream());
    let is_cut = parsed.header("Content-Length").is_none() && !may_end || !head.has_empty_line && named < 5;
    let mut loss = head.loss.or(is_cut.then_some(NO_END));
    if length.map_or(parsed.token("Content-Type").is_some(), |length| length > 0) {
        let body_type = BodyType::of(parsed.token("Content-Type").unwrap_or_default());
        let (candidates, ends) = candidates(rows.clone(), body_type, length.unwrap_or(usize::MAX));
        let keeps_bytes = has_cr && !(margin.hides_bytes() && body_type == BodyType::Binary);
        let body = body::fit(&candidates, body_type, length, keeps_bytes);
        rows.next = ends[..body.rows].last().copied().unwrap_or(rows.next);
        bytes.extend(body.bytes);
        loss = loss.or(body.loss);
    }
    Some(Logged { lines: at..rows.next, column, has_margin: !margin.is_empty(), bytes, loss })
}

/// The headers, each with CRLF.
struct Head {
    bytes: Vec<u8>,
    has_empty_line: bool,
    loss: Option<&'static str>,
}

impl Head {
    /// Leaves `rows` at the body. `has_cr` says that the start line has kept its CR.
    fn read(rows: &mut Rows, has_cr: bool) -> Option<Self> {
        let mut head = Self { bytes: Vec::new(), has_empty_line: false, loss: None };
        // Where the headers end if no empty line says so: some logs drop empty lines.
        let (mut sure_length, mut sure_end, mut unsure_loss) = (0, rows.next, None);
        let (mut has_length, mut foreign_lines) = (false, 0);
        for _ in 0..MAX_ROWS {
            let Some(row) = rows.next() else { break };
            let name = header_name(row.text);
            let is_usual = name.is_some_and(is_usual_header) && !is_logs_own(row.text);
            if row.text.trim_ascii().is_empty() {
                // After the log's own lines, it may be the log's own too.
                head.has_empty_line = foreign_lines == 0 && rows.next < rows.lines.len();
                break;
            } else if is_usual || !is_logs_own(row.text) && start::find(row.text, None).is_none() {
                let is_folded = row.text[0].is_ascii_whitespace() && !head.bytes.is_empty();
                if !is_usual && (is_sdp_line(row.text) || row.text.starts_with(b"<?") || row.text.starts_with(b"--")) {
                    break;
                }
                if name.is_some() || is_folded || has_cr && row.has_cr {
                    foreign_lines =
                        if is_usual { 0 } else { foreign_lines + usize::from(name.is_none() && has_length) };
                    head.bytes.extend(row.text.iter().chain(b"\r\n"));
                } else {
                    (foreign_lines, unsure_loss) = (foreign_lines + 1, Some(WRAPPED));
                }
            } else if start::find(row.text, None).is_some() {
                break;
            } else {
                foreign_lines += 1;
            }
            has_length |= name.is_some_and(|name| sip::same_name(name, "Content-Length"));
            if is_usual {
                (sure_length, sure_end, head.loss) = (head.bytes.len(), rows.next, unsure_loss);
            } else if foreign_lines > if sure_length == 0 { 1 } else { MAX_INTERRUPTION } {
                break;
            }
        }
        if !head.has_empty_line {
            head.bytes.truncate(sure_length);
            rows.next = sure_end;
        }
        (sure_length > 0).then_some(head)
    }
}

/// The rows that may belong to a body, and for each the place of the line after it.
fn candidates<'a>(mut rows: Rows<'a>, body_type: BodyType, length: usize) -> (Vec<Row<'a>>, Vec<usize>) {
    let (mut found, mut ends, mut total, mut nested, mut interruption) = (Vec::new(), Vec::new(), 0, 0, 0);
    while found.len() < MAX_ROWS
        && let Some(row) = rows.next()
    {
        let is_sdp = body_type == BodyType::Sdp && is_sdp_line(row.text);
        if total > length && !is_sdp {
            found.push(row);
            ends.push(rows.next);
            break;
        }
        match start::find(row.text, None) {
            Some(0) if body_type == BodyType::Nested && nested < MAX_NESTED && total + row.text.len() <= length => {
                nested += 1;
            }
            Some(column) => {
                // The next message may begin in the body's last line.
                if column > 0 && (total..=total + found.len()).contains(&length.saturating_sub(column)) {
                    found.push(Row { text: &row.text[..column], has_cr: false });
                    ends.push(rows.next - 1);
                }
                break;
            }
            None if is_sdp || body_type == BodyType::Binary || !is_logs_own(row.text) => {}
            None if body_type == BodyType::Sdp && interruption < MAX_INTERRUPTION => {
                interruption += 1;
                continue;
            }
            None => break,
        }
        total += row.text.len() + 1;
        found.push(row);
        ends.push(rows.next);
    }
    (found, ends)
}
