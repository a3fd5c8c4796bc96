//! Habits in how the same message is written: names, case, white space, rows and their order.

use super::Effect::Edit;
use super::Habit;
use crate::base::order::Order as _;
use crate::sip::{self, Message, NameAddr, Params, full_name, same_name};
use crate::ue::defects::On::*;

/// The headers of the phone's whose values make a list.
const LISTS: &str =
    "Accept Allow Proxy-Require Record-Route Require Route Security-Client Security-Verify Supported Via";

/// Those whose values have parameters.
const WITH_PARAMETERS: &str = "Contact From P-Access-Network-Info Security-Client Security-Verify To Via";

pub const HABITS: &[Habit] = habits! {
    "ue-sc-b-1-aka" [] {
        "display-names" "Has a display name with a comma, quotes and UTF-8 in From and To" ["RFC 3261, 20.10"]:
            Edit(Request, |m| addresses(m, |address| {
                format!("\"Zoë \\\"A, B\\\"; <1>\" <{}>{}", address.uri.text, address.params.text)
            }));
        "bare-addresses" "Writes From and To without angle brackets where it can" ["RFC 3261, 20.10"]:
            Edit(Request, |m| addresses(m, |address| {
                match address.display.is_empty() && !address.uri.text.contains([',', ';', '?']) {
                    true => format!("{}{}", address.uri.text, address.params.text),
                    false => address.text.into(),
                }
            }));
        "upper-case-hosts" "Writes the host of From and To in capitals" ["RFC 3261, 19.1.4"]:
            Edit(Request, |m| ["From", "To"].iter().fold(m.clone(), |m, name| {
                let host = m.addresses(name).next().map_or("", |address| address.uri.host);
                m.replacing(host, host.to_ascii_uppercase())
            }));
        "escaped-users" "Escapes the first letter of the user in From" ["RFC 3261, 19.1.4"]:
            Edit(Request, |m| match m.from().and_then(|from| from.uri.user?.get(..1)) {
                Some(first) if first.as_bytes()[0].is_ascii_alphanumeric() => {
                    m.replacing(first, format!("%{:02X}", first.as_bytes()[0]))
                }
                _ => m.clone(),
            });
        "full-ipv6-addresses" "Writes the IPv6 address of its Via without `::`" ["RFC 3261, 25.1"]:
            Edit(Request, |m| match m.top_via().and_then(|via| Some((via.host, via.ip()?))) {
                Some((host, std::net::IpAddr::V6(ip))) => {
                    m.replacing(host, format!("[{}]", ip.segments().map(|part| format!("{part:04X}")).join(":")))
                }
                _ => m.clone(),
            });
        "own-reason-phrases" "Has reason phrases of its own, in UTF-8" ["RFC 3261, 7.2"]:
            Edit(Response, |m| m.with_start_line(format!("SIP/2.0 {} Très bien, 100%25", m.status().unwrap_or(200))));
        "no-empty-content-length" "Leaves Content-Length out of a datagram with no body" ["RFC 3261, 18.3"]:
            Edit(Any, |m| match m.body().is_empty() && m.top_via().is_some_and(|via| !via.is_stream()) {
                true => m.without_header("Content-Length"),
                false => m.clone(),
            });
        "leading-zeros" "Writes CSeq, Expires, Max-Forwards and Content-Length with leading zeros" ["RFC 3261, 25.1"]:
            Edit(Any, |m| values(m, "CSeq Expires Max-Forwards Content-Length", |value| {
                if value.starts_with("00") { value.into() } else { format!("00{value}") }
            }));
        "sorted-parameters" "Has the parameters of Via and Authorization in alphabetical order" ["RFC 3261, 7.3.1"]:
            Edit(Request, |m| ["Via", "Authorization"].iter().fold(m.clone(), |m, name| sorted(&m, name)));
        "upper-case-parameters" "Writes the names of header parameters in capitals" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| parameters(m, |name, value| format!(";{}{value}", name.to_ascii_uppercase())));
        "spaced-parameters" "Has spaces round the `;` and `=` of header parameters" ["RFC 3261, 25.1"]:
            Edit(Any, |m| parameters(m, |name, value| format!(" ; {name}{}", value.replacen('=', " = ", 1))));
        "joined-rows" "Joins the rows of a list in one, with no space after the commas" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| lists(m, |values| vec![values.join(",")]));
        "one-value-a-row" "Gives each value of a list a row of its own" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| lists(m, |values| values.iter().map(ToString::to_string).collect()));
        "sorted-headers" "Has its headers in alphabetical order, so that Via comes last" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| rewritten(m, ": ", |rows| rows.order_by_key(|(name, _)| full_name(name).to_ascii_lowercase())));
        "compact-names" "Uses the one-letter header names" ["RFC 3261, 7.3.3"]: Edit(Any, |m| names(m, compact));
        "lower-case-names" "Writes header names in lower case" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| names(m, str::to_ascii_lowercase));
        "no-space-after-colon" "Has no space after a header's colon" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| rewritten(m, ":", |_| ()));
        "folded-lines" "Starts each header's value on a line of its own" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| rewritten(m, " :\r\n\t", |_| ()));
    }
};

/// A header's name and value.
type Row = (String, String);

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|each| same_name(each, name))
}

/// With the header rows written anew.
fn rewritten(message: &Message, colon: &str, change: impl FnOnce(&mut Vec<Row>)) -> Message {
    let mut rows: Vec<Row> = message.headers().map(|row| (row.name.into(), row.value.into())).collect();
    change(&mut rows);
    let rows: String = rows.iter().map(|(name, value)| format!("{name}{colon}{value}\r\n")).collect();
    Message::parse([format!("{}\r\n{rows}\r\n", message.start_line()).as_bytes(), message.after_headers()].concat())
}

fn names(message: &Message, change: fn(&str) -> String) -> Message {
    rewritten(message, ": ", |rows| rows.iter_mut().for_each(|(name, _)| *name = change(name)))
}

fn compact(name: &str) -> String {
    let mut letters = ('a'..='z').map(String::from);
    letters.find(|letter| full_name(letter).eq_ignore_ascii_case(name)).unwrap_or_else(|| name.into())
}

fn values(message: &Message, names: &str, change: impl Fn(&str) -> String) -> Message {
    rewritten(message, ": ", |rows| {
        rows.iter_mut().filter(|(name, _)| is_among(names, name)).for_each(|(_, value)| *value = change(value));
    })
}

fn addresses(message: &Message, change: fn(NameAddr) -> String) -> Message {
    values(message, "From To", |value| change(NameAddr::parse(value)))
}

/// With each list in these rows, which stand where its first did.
fn lists(message: &Message, rows_of: fn(&[&str]) -> Vec<String>) -> Message {
    rewritten(message, ": ", |rows| {
        for (name, value) in std::mem::take(rows) {
            if !is_among(LISTS, &name) {
                rows.push((name, value));
            } else if !rows.iter().any(|(earlier, _)| same_name(earlier, &name)) {
                let values = rows_of(&message.values(&name).collect::<Vec<_>>());
                rows.extend(values.into_iter().map(|value| (name.clone(), value)));
            }
        }
    })
}

/// With each header parameter written from its name and the rest, which is `=value` or nothing.
fn parameters(message: &Message, write: fn(&str, &str) -> String) -> Message {
    let respell = |value: &str| {
        let params = if value.contains('<') { NameAddr::parse(value).params } else { sip::split_params(value).1 };
        let start = value.strip_suffix(params.text).unwrap_or(value).trim_end();
        let rest = |param: &sip::Param| param.raw.map(|raw| format!("={raw}")).unwrap_or_default();
        params.iter().fold(start.to_owned(), |text, param| text + &write(param.name, &rest(&param)))
    };
    values(message, WITH_PARAMETERS, |row| sip::list(row).map(respell).collect::<Vec<_>>().join(", "))
}

fn sorted(message: &Message, header: &str) -> Message {
    let Some(params) = message.params(header) else { return message.clone() };
    let mut texts: Vec<_> = Params::iter(&params).map(|param| param.text).collect();
    texts.order_by_key(|text| text.to_ascii_lowercase());
    message.replacing(params.text, if header == "Via" { format!(";{}", texts.join(";")) } else { texts.join(",") })
}
