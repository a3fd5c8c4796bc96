//! Putting together what ngrep and Wireshark's "Follow Stream" print in pieces.

use super::heading;
use super::lines::Line;
use super::start;

/// Joins the lines that ngrep wrapped, and the TCP segments of one message.
pub fn joined(mut lines: Vec<Line<'_>>) -> Vec<Line<'_>> {
    name_followed_chunks(&mut lines);
    let mut all: Vec<Line> = Vec::with_capacity(lines.len());
    let mut last_hop = None;
    let mut lines = lines.into_iter().peekable();
    while let Some(line) = lines.next() {
        let is_packet = [&b"U "[..], b"T ", b"TCP ", b"UDP "].iter().any(|mark| line.text.starts_with(mark));
        let hop = is_packet.then(|| heading::arrow(&String::from_utf8_lossy(&line.text))).flatten();
        let Some(mut first) = lines.next_if(|_| hop.is_some()) else {
            all.push(line);
            continue;
        };
        let is_wrapped = |line: &Line| line.text.starts_with(b"  ");
        let is_ngrep = line.text[1] == b' ';
        if is_ngrep && is_wrapped(&first) {
            first.text.to_mut().drain(..2);
            while let Some(next) = lines.next_if(is_wrapped) {
                first.text.to_mut().extend(&next.text[2..]);
            }
        }
        let first_line = memchr::memmem::find(&first.text, b"..").map_or(&first.text[..], |end| &first.text[..end]);
        let goes_on = line.text[0] == b'T' && hop == last_hop && start::find(first_line, None).is_none();
        last_hop = hop;
        if goes_on && is_ngrep {
            all.pop_if(|gap| gap.text.iter().all(|&byte| byte == b'#'));
        }
        match all.last_mut().filter(|_| goes_on) {
            Some(last) => {
                last.has_cr = first.has_cr || last.has_cr && first.text.is_empty();
                last.text.to_mut().extend(&*first.text);
            }
            None => all.extend([line, first]),
        }
    }
    all
}

/// tshark names two nodes, and heads each chunk with its length, which is indented for the second node.
/// That line is replaced by one that says who sent the chunk.
fn name_followed_chunks(lines: &mut [Line]) {
    let (mut transport, mut nodes, mut awaited) = ("TCP", [None, None], 0_usize);
    for at in 0..lines.len() {
        let starts_next = || lines.get(at + 1).is_some_and(|next| start::find(&next.text, None) == Some(0));
        let text = &lines[at].text;
        let length = || str::from_utf8(text).ok()?.trim().parse::<usize>().ok();
        if let Some(kind) = text.strip_prefix(b"Follow: ") {
            transport = if kind.starts_with(b"udp") { "UDP" } else { "TCP" };
        } else if let Some([node @ (b'0' | b'1'), b':', address @ ..]) = text.strip_prefix(b"Node ") {
            nodes[usize::from(node - b'0')] = Some(String::from_utf8_lossy(address).into_owned());
            awaited = 0;
        } else if let [Some(first), Some(second)] = &nodes
            && let Some(length) = length().filter(|_| awaited == 0 || starts_next())
        {
            let (src, dst) = if text[0].is_ascii_whitespace() { (second, first) } else { (first, second) };
            lines[at].text = format!("{transport} {src} -> {dst}").into_bytes().into();
            awaited = length.saturating_add(1);
        } else {
            awaited = awaited.saturating_sub(text.len() + 1 + usize::from(lines[at].has_cr));
        }
    }
}
