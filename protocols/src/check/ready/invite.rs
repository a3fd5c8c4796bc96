//! INVITE, and the SDP of any message. The lines are read here, as a parser would refuse the
//! very descriptions that these rules must judge.

use crate::check::case::{Case, answers};
use crate::check::headers::{absent, lists_all, present, registered_contact, uri};
use crate::check::rule::*;
use crate::sip::{self, Message};

/// The order of the lines at session level and in a media section (RFC 4566 section 5). `r` goes
/// with `t`, as the pair may repeat.
const SESSION_ORDER: &str = "vosiuepcbtzka";
const MEDIA_ORDER: &str = "micbka";

pub fn invite() -> Vec<Rule> {
    vec![
        must("RFC3261-7.4-1 RFC3261-20.15-1", "Content-Type", "A body comes with Content-Type")
            .alone(|m| !m.body().is_empty(), |m| body(m).and_then(|()| present(m, "Content-Type"))),
        must("RFC3261-7.4-3", "Content-Encoding", "An unencoded body has no Content-Encoding")
            .test(|c| sdp(c).and_then(|_| absent(c.sip, "Content-Encoding"))),
        must("RFC3261-13.1-1", "Allow", "A UE that supports INVITE also supports ACK, CANCEL and BYE").test(|c| {
            known(c.sip.header("Allow"), "there is no Allow")?;
            known((c.sip.is("INVITE") || c.sip.lists("Allow", "INVITE")).then_some(()), "Allow does not list INVITE")?;
            lists_all(c.sip, "Allow", &["ACK", "CANCEL", "BYE"])
        }),
        should("RFC3261-13.2-1", "Allow", "INVITE has Allow").test(|c| present(c.sip, "Allow")),
        should("RFC3261-13.2-3", "Supported", "INVITE has Supported").test(|c| present(c.sip, "Supported")),
        must("RFC3261-13.2-12", BODY, "The UE describes its sessions in SDP")
            .test(|c| body(c.sip).and_then(|()| holds(has_sdp(c.sip)))),
        must("TS24229-5.1-454", "Accept", "Accept lists application/sdp and application/3gpp-ims+xml")
            .test(|c| lists_all(c.sip, "Accept", &["application/sdp", "application/3gpp-ims+xml"])),
        must("TS24229-6.1-1", "Content-Type", "The SDP is not encrypted").test(|c| {
            body(c.sip)?;
            known(c.sip.header("Content-Type"), "there is no Content-Type")?;
            holds(
                !["application/pkcs7-mime", "multipart/encrypted"].iter().any(|kind| c.sip.lists("Content-Type", kind)),
            )
        }),
        // Later releases add other parts beside the SDP, such as a location.
        must("TS24229-6.1-3", "Content-Type", "A body that holds SDP is declared as SDP or as multipart").test(|c| {
            sdp(c)?;
            let kind = known(c.sip.token("Content-Type"), "there is no Content-Type")?.to_ascii_lowercase();
            holds(kind == "application/sdp" || kind.starts_with("multipart/"))
        }),
        must("TS24229-6.1-26", BODY, "There is an offer with at least one media section")
            .test(|c| holds(needed(Sdp::of(c.sip))?.media().next().is_some())),
        must("TS24229-6.1-7", BODY, "Each RTP audio or video section has its own b=AS").test(|c| {
            // A stream with port 0 is refused, and needs no bandwidth.
            let needs = |m: &str| {
                let words: Vec<_> = value(m).split_whitespace().collect();
                matches!(words[..], ["audio" | "video", port, protocol, ..] if port != "0" && protocol.contains("RTP/"))
            };
            let has = |section: &[&str]| lines(section, 'b').any(|b| value(b).starts_with("AS:"));
            none(sdp(c)?.media().find(|section| needs(section[0]) && !has(section)).map(|section| section[0]))
        }),
        must("RFC4566-5-2", BODY, "No SDP line has white space on either side of its `=`").test(|c| {
            none(
                sdp(c)?
                    .0
                    .into_iter()
                    .find(|line| *line != "s= " && (line.get(1..2) != Some("=") || line[2..].starts_with([' ', '\t']))),
            )
        }),
        must("RFC4566-5-3", BODY, "The SDP has v, o, s, t, m and c lines").test(|c| {
            let sdp = sdp(c)?;
            // An answer to OPTIONS may describe no media (RFC 4566 section 5).
            let kinds = if answers(c.sip, "OPTIONS") { "vost" } else { "vostmc" };
            none(
                kinds.chars().find(|kind| lines(&sdp.0, *kind).next().is_none()).map(|kind| format!("no {kind}= line")),
            )
        }),
        must("RFC4566-5-4", BODY, "The SDP lines are in the order of RFC 4566 section 5").test(|c| {
            let sdp = sdp(c)?;
            none(
                out_of_order(sdp.session(), SESSION_ORDER)
                    .or_else(|| sdp.media().find_map(|section| out_of_order(section, MEDIA_ORDER))),
            )
        }),
        should("RFC4566-5.2-3", BODY, "o= uses a domain name if the UE has one").test(|c| {
            // The host of a GRUU is the network's.
            let contact = uri(c.sip, "Contact").filter(|uri| !uri.params.has("gr")).or(registered_contact(c).ok());
            known(contact.filter(|contact| contact.is_sip() && contact.ip().is_none()), "Contact has no domain name")?;
            none(lines(&sdp(c)?.0, 'o').find(|o| o.split_whitespace().last().and_then(sip::host_ip).is_some()))
        }),
        must("RFC4566-5.3-1", BODY, "The SDP has exactly one s= line").test(|c| {
            let count = lines(&sdp(c)?.0, 's').count();
            none((count != 1).then(|| format!("{count} s= lines")))
        }),
        must("RFC4566-5.3-2", BODY, "s= is not empty")
            .test(|c| none(lines(&sdp(c)?.0, 's').find(|s| s.ends_with('=') && value(s).is_empty()))),
        should("RFC4566-5.3-4", BODY, "A session with no name has a single space or `-` in s=")
            .test(|c| none(lines(&sdp(c)?.0, 's').find(|s| value(s).is_empty() && *s != "s= "))),
        must("RFC4566-5.7-1", BODY, "c= is at session level or in each media section").test(|c| {
            let (sdp, lacks) = (sdp(c)?, |section: &[&str]| lines(section, 'c').next().is_none());
            none(sdp.media().find(|section| lacks(section) && lacks(sdp.session())).map(|section| section[0]))
        }),
        must("RFC4566-5.7-7", BODY, "The session level has at most one c=, with one address").test(|c| {
            let sdp = sdp(c)?;
            // A count of addresses follows the TTL in IPv4, and the address itself in IPv6.
            let several =
                |c: &&str| c.split_whitespace().count() > 3 || c.matches('/').count() > usize::from(c.contains("IP4"));
            none(lines(sdp.session(), 'c').nth(1).or_else(|| lines(sdp.session(), 'c').find(several)))
        }),
    ]
}

/// The lines of a session description.
struct Sdp<'a>(Vec<&'a str>);

impl<'a> Sdp<'a> {
    /// The body, or the part of a multipart body, that reads as SDP.
    fn of(sip: &'a Message) -> Option<Self> {
        let all = sip
            .body()
            .split(|&byte| byte == b'\n')
            .map(|line| str::from_utf8(line.strip_suffix(b"\r").unwrap_or(line)));
        let is_line = |line: &str| {
            line.split_once('=').is_some_and(|(kind, _)| kind.trim_end().len() == 1 && "vos".contains(kind.trim_end()))
        };
        let lines =
            all.filter_map(Result::ok).skip_while(|line| !is_line(line)).take_while(|line| !line.starts_with("--"));
        Some(Self(lines.filter(|line| !line.is_empty()).collect())).filter(|sdp| !sdp.0.is_empty())
    }

    fn session(&self) -> &[&'a str] {
        &self.0[..self.0.iter().take_while(|line| !line.starts_with('m')).count()]
    }

    /// Each media section, starting with its m= line.
    fn media(&self) -> impl Iterator<Item = &[&'a str]> {
        self.0[self.session().len()..].chunk_by(|_, next| !next.starts_with('m'))
    }
}

pub fn has_sdp(sip: &Message) -> bool {
    Sdp::of(sip).is_some()
}

fn body(sip: &Message) -> Judged<'_> {
    known(sip.body().first(), "there is no body").map(drop)
}

fn sdp<'a>(case: &Case<'a>) -> Judged<'a, Sdp<'a>> {
    known(Sdp::of(case.sip), "there is no SDP")
}

fn lines<'a>(section: &[&'a str], kind: char) -> impl Iterator<Item = &'a str> {
    section.iter().copied().filter(move |line| line.starts_with(kind))
}

fn value(line: &str) -> &str {
    line.split_once('=').map_or("", |(_, value)| value.trim())
}

fn out_of_order<'a>(section: &[&'a str], order: &str) -> Option<&'a str> {
    let mut reached = 0;
    section.iter().copied().find(|line| {
        let rank = line.chars().next().and_then(|kind| order.find(if kind == 'r' { 't' } else { kind }));
        rank.is_none_or(|rank| rank < std::mem::replace(&mut reached, rank))
    })
}
