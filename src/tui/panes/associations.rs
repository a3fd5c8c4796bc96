//! The pane of the SAs, as they stood at the selected message.

use std::net::SocketAddr;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::{Pane, Subject};
use crate::base::text::grouped;
use crate::journal::{EntryId, Journal, Origin, Record};
use crate::stack::ipsec::{Protection, Sa, SetSnapshot, State};
use crate::tui::action::Motion;
use crate::tui::lines::{self, sentence, span};
use crate::tui::scroll::Scroll;
use crate::tui::theme::Theme;

/// The width that one line for each SA needs.
const TABLE_WIDTH: u16 = 76;

#[derive(Default)]
pub struct Associations {
    scroll: Scroll,
}

impl Pane for Associations {
    fn title(&self) -> &'static str {
        "IPsec"
    }

    fn go(&mut self, motion: Motion, _: &Subject) {
        self.scroll.go(motion);
    }

    /// With no entry selected, it shows the present.
    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        let Subject { journal, entry, .. } = *subject;
        let mut text = Vec::new();
        let used = entry.and_then(|id| journal.message(id)?.esp);
        match (entry.and_then(|id| journal.get(id)).map(|entry| &entry.record), used) {
            (_, Some(Protection { spi, sequence, .. })) => {
                let words = format!("This message: SPI {spi} ({spi:#010x}), sequence number {sequence}.");
                text.extend(sentence(words, Style::new(), area.width));
            }
            (Some(Record::Message(_)), _) => text.extend(sentence("This message: in clear.", Style::new(), area.width)),
            (Some(Record::Rejected(packet)), _) => text.extend(sentence(&packet.cause, theme.failure, area.width)),
            _ => {}
        }
        let sets = sets_at(journal, entry);
        if sets.is_empty() {
            let when =
                if journal.header.origin == Origin::Capture { "with Security-Server" } else { "when ipsec = \"esp\"" };
            let words = format!("No security associations so far. They follow an AKA challenge {when}.");
            text.extend(sentence(words, theme.dim, area.width));
        }
        for set in sets.iter().rev() {
            text.extend((!text.is_empty()).then(Line::default));
            text.extend(describe(set, used, area.width, theme));
        }
        lines::draw_scrolled(frame, area, text, &mut self.scroll, theme);
    }
}

/// The last snapshot before the next message, which is the first to count this one.
fn sets_at(journal: &Journal, entry: Option<EntryId>) -> &[SetSnapshot] {
    let entries = journal.entries();
    let (before, after) = entries.split_at(entry.map_or(entries.len(), |id| entries.len().min(id + 1)));
    let own = after.iter().take_while(|entry| !matches!(entry.record, Record::Message(_) | Record::Rejected(_)));
    let end = before.len() + own.count();
    let snapshot = entries[..end].iter().rev().find_map(|entry| match &entry.record {
        Record::Associations(sets) => Some(&sets[..]),
        _ => None,
    });
    snapshot.unwrap_or_default()
}

fn describe(set: &SetSnapshot, used: Option<Protection>, width: u16, theme: &Theme) -> Vec<Line<'static>> {
    let (state, plain) = match set.state {
        State::Established => (theme.pass, Style::new()),
        State::Temporary | State::Old => (theme.warning, Style::new()),
        State::Deleted => (theme.dim, theme.dim),
    };
    let title = [
        span(format!("Set {} ", set.id.0), theme.heading),
        span(set.state.to_string(), state),
        span(format!("  {}, {}", set.integrity, set.encryption), plain),
    ];
    let mut text = lines::wrap(Line::from_iter(title), width, 2);
    let ends = format!("UE {}, P-CSCF {}", set.inbound[0].src.ip(), set.inbound[0].dst.ip());
    text.extend(sentence(ends, theme.dim, width));
    let wide = width >= TABLE_WIDTH;
    let heading = format!(" {:8}   {:8} {:>10}", "UE", "P-CSCF", "SPI");
    let counters = format!(" {:>9} {:>9} {:>11} {:>9}", "sequence", "packets", "bytes", "bad");
    text.push(span(if wide { heading + &counters } else { heading }, theme.name).into());
    // Each pair of ports has two SAs, and the UE's client port comes first.
    for (slot, [ue_role, our_role]) in [['c', 's'], ['s', 'c']].into_iter().enumerate() {
        let (up, down) = (&set.inbound[slot], &set.outbound[slot]);
        let port = |role: char, address: SocketAddr| format!("{role} {:<6}", address.port());
        for (one, arrow) in [(up, '→'), (down, '←')] {
            let (ue, ours) = (port(ue_role, up.src), port(our_role, up.dst));
            let mut line = Line::from(span(format!("{ue} {arrow} {ours} {:>10}", one.spi), plain));
            let bad = if one.bad > 0 { theme.failure } else { plain };
            let [sequence, packets, bytes, bad_count] = counts(one);
            if wide {
                line.push_span(span(format!(" {sequence:>9} {packets:>9} {bytes:>11}"), plain));
                line.push_span(span(format!(" {bad_count:>9}"), bad));
            }
            let marked = used.is_some_and(|used| (used.set, used.spi) == (set.id, one.spi));
            text.push(lines::row(line, marked, width, theme));
            if !wide && one.packets + one.bad > 0 {
                let counted = span(format!("   packets {packets}, bytes {bytes}, "), theme.dim);
                text.extend(lines::wrap(Line::from_iter([counted, span(format!("bad {bad_count}"), bad)]), width, 3));
            }
        }
    }
    text
}

fn counts(one: &Sa) -> [String; 4] {
    [one.sequence.into(), one.packets, one.bytes, one.bad].map(grouped)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::packet::{Flow, Transport};
    use crate::base::rng::Rng;
    use crate::base::time::Time;
    use crate::ims::esp::{Encryption, Fault, Integrity, Keys, Side};
    use crate::journal::query::Query;
    use crate::journal::{self, Entry, Message};
    use crate::stack::ipsec::Ipsec;
    use crate::tui::testing::picture;

    /// A message on a temporary set, then a broken one once the set is established.
    fn journal() -> Journal {
        let side = |address: &str, port_c, port_s, spi_c, spi_s| Side {
            address: address.parse().unwrap(),
            port_c,
            port_s,
            spi_c,
            spi_s,
        };
        let net = side("3ffe:501:ffff:100::10", 10002, 10001, 256, 257);
        let ue = side("3ffe:501:ffff:1000::1000", 2468, 1357, 4_023_456_789, 12_345_678);
        let keys = Keys { integrity: Integrity::HmacSha1, encryption: Encryption::AesCbc, ik: [1; 16], ck: [2; 16] };
        let (mut ipsec, mut journal) = (Ipsec::new(Rng::new(0, 0)), Journal::default());
        let id = ipsec.install(Time::ZERO, net, ue, keys);
        let flow = Flow { transport: Transport::Udp, src: (net.address, 10002).into(), dst: (ue.address, 1357).into() };
        for fault in [None, Some(Fault::BadIcv)] {
            let esp = ipsec.send(Time::ZERO, flow, &[0; 1200], fault).ok();
            let message = Message { esp, ..Message::new(flow, journal::Party::Net, []) };
            for record in [Record::Message(message.into()), Record::Associations(ipsec.snapshot())] {
                journal.push(Entry { time: Time::ZERO, record });
            }
            ipsec.establish(&[id]);
        }
        journal
    }

    fn shown(journal: &Journal, entry: Option<EntryId>, size: (u16, u16)) -> String {
        let subject = Subject { journal, entry, message: None, about: "", search: &Query::default(), focused: false };
        picture(size, |frame| Associations::default().draw(frame, frame.area(), &subject, &Theme::default()))
    }

    #[test]
    fn the_pane_follows_the_selected_message_at_any_width() {
        let journal = journal();
        insta::assert_snapshot!(shown(&journal, Some(0), (78, 9)));
        insta::assert_snapshot!(shown(&journal, None, (40, 10)));
        assert_eq!(shown(&journal, Some(99), (1, 1)).lines().count(), 1);
    }

    #[test]
    fn an_empty_pane_says_when_it_fills() {
        assert!(shown(&Journal::default(), None, (90, 1)).starts_with("No security associations so far."));
    }
}
