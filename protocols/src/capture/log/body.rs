//! Which of the lines after the headers are the body, and how they ended on the wire.
//!
//! Content-Length counts line ends that the log may have changed, so each way of ending them is tried.

use super::margin::Row;

const DIFFERS: &str = "its body in the log is not as long as Content-Length says, so the log has cut or changed it";
const BINARY: &str = "its body is binary, which this log does not keep";

pub struct Body {
    pub bytes: Vec<u8>,
    /// How many of the rows it takes.
    pub rows: usize,
    /// Why it is not what was sent.
    pub loss: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum BodyType {
    Sdp,
    /// It may have empty lines and start lines.
    Nested,
    Binary,
    Text,
}

impl BodyType {
    pub fn of(content_type: &str) -> Self {
        let name = content_type.to_ascii_lowercase();
        match name.split_once('/').unwrap_or_default() {
            (_, "sdp") => Self::Sdp,
            ("multipart" | "message", _) => Self::Nested,
            (_, "vnd.3gpp.sms" | "vnd.3gpp2.sms" | "octet-stream" | "isup" | "qsig") => Self::Binary,
            _ => Self::Text,
        }
    }
}

pub fn is_sdp_line(text: &[u8]) -> bool {
    matches!(text, [b'a'..=b'z', b'=', ..])
}

/// `keeps_bytes` says that the log has left the line ends of the headers as they were.
pub fn fit(rows: &[Row], body_type: BodyType, length: Option<usize>, keeps_bytes: bool) -> Body {
    let until = |ends: &dyn Fn(&Row) -> bool| rows.iter().position(ends).unwrap_or(rows.len());
    // Where the body ends if Content-Length is no help.
    let plain_end = match body_type {
        BodyType::Sdp => until(&|row| !is_sdp_line(row.text)),
        BodyType::Nested => rows.iter().rposition(is_last_boundary).map_or(0, |last| last + 1),
        _ => 0,
    };
    let plain_end =
        if plain_end == 0 && body_type != BodyType::Sdp { until(&|row| row.text.is_empty()) } else { plain_end };
    let whole = |loss| Body { bytes: join(&rows[..plain_end], |_| true), rows: plain_end, loss };
    let Some(length) = length else { return whole(None) };
    if body_type == BodyType::Binary && !keeps_bytes {
        return whole(Some(BINARY));
    }
    let is_end = |count: usize| count == plain_end || rows.get(count).is_none_or(|next| next.text.is_empty());
    let endings: [&dyn Fn(&Row) -> bool; 3] = [&|row| row.has_cr || !keeps_bytes, &|_| true, &|_| false];
    let mut exact: Vec<Body> = endings.iter().filter_map(|has_cr| exactly(rows, length, has_cr)).collect();
    exact.retain(|body| body_type != BodyType::Sdp || rows[plain_end.min(body.rows)..body.rows].iter().all(is_empty));
    let best = exact.iter().position(|body| is_end(body.rows));
    best.map(|best| exact.swap_remove(best))
        .or_else(|| mixed(&rows[..plain_end], length).filter(|_| body_type == BodyType::Nested))
        .or_else(|| exact.into_iter().next().filter(|_| body_type != BodyType::Sdp))
        .or_else(|| within_a_line(rows, length, body_type, keeps_bytes))
        .unwrap_or_else(|| whole(Some(DIFFERS)))
}

fn is_last_boundary(row: &Row) -> bool {
    row.text.starts_with(b"--") && row.text.ends_with(b"--") && row.text.iter().any(u8::is_ascii_alphanumeric)
}

fn is_empty(row: &Row) -> bool {
    row.text.is_empty()
}

fn join(rows: &[Row], mut has_cr: impl FnMut(&Row) -> bool) -> Vec<u8> {
    rows.iter().flat_map(|row| [row.text, if has_cr(row) { b"\r\n" } else { b"\n" }]).flatten().copied().collect()
}

/// The rows that make `length` bytes, with or without the last line end.
fn exactly(rows: &[Row], length: usize, has_cr: &dyn Fn(&Row) -> bool) -> Option<Body> {
    let mut total = 0;
    let last = rows.iter().position(|row| {
        let bare = total + row.text.len();
        total = bare + 1 + usize::from(has_cr(row));
        [bare, total].contains(&length)
    })?;
    let mut bytes = join(&rows[..=last], has_cr);
    bytes.truncate(length);
    Some(Body { bytes, rows: last + 1, loss: None })
}

/// A multipart body has CRLF (RFC 2046, 5.1.1), while XML inside it often has LF.
fn mixed(rows: &[Row], length: usize) -> Option<Body> {
    let is_xml = |row: &Row| row.text.trim_ascii_start().starts_with(b"<");
    let mut spare = length.checked_sub(join(rows, |row| !is_xml(row)).len())?;
    // The line end before a boundary belongs to the boundary, so the last lines of XML get their CR first.
    let mut with_cr: Vec<bool> = Vec::with_capacity(rows.len());
    for row in rows.iter().rev() {
        with_cr.push(!is_xml(row) || spare > 0);
        spare -= usize::from(is_xml(row) && spare > 0);
    }
    let bytes = join(rows, |_| with_cr.pop().unwrap_or(true));
    (spare == 0).then_some(Body { bytes, rows: rows.len(), loss: None })
}

/// A body need not end its last line, and then the log goes on in that line with a quote or a bracket.
fn within_a_line(rows: &[Row], length: usize, body_type: BodyType, keeps_bytes: bool) -> Option<Body> {
    let has_cr = |row: &Row| row.has_cr || !keeps_bytes;
    let mut start = 0;
    let last = rows.iter().position(|row| {
        let is_inside = start + row.text.len() > length;
        start += if is_inside { 0 } else { row.text.len() + 1 + usize::from(has_cr(row)) };
        is_inside
    })?;
    let rest = rows[last].text.get(length.checked_sub(start).filter(|&kept| kept > 0)?..)?;
    let is_closed = rest.first().is_some_and(|byte| b"\"'`]})|".contains(byte));
    let mut bytes = join(&rows[..=last], has_cr);
    bytes.truncate(length);
    (is_closed || body_type == BodyType::Binary).then_some(Body { bytes, rows: last + 1, loss: None })
}
