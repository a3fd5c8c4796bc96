//! Pseudonyms, and finding what needs one in any text.

use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::words::Words;

/// The ranges set aside for benchmarks, which no real capture should use.
const FIRST_IPV4: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const FIRST_IPV6: Ipv6Addr = Ipv6Addr::new(0x2001, 2, 0, 0, 0, 0, 0, 0);
/// The longest name that is looked for outside the place where it was found.
const MAX_NAME: usize = 256;
/// Names that are nobody's: those of RFC 3323, and the users by which IMS routes tell the direction.
const PUBLIC: [&str; 6] = ["anonymous", "anonymous.invalid", "orig", "term", "mo", "mt"];
const DIGEST_DIGITS: usize = 32;
/// An IMEI, a UUID and a MAC address, where `9` stands for a hex digit.
const SHAPES: [(&[u8], Identifier); 4] = [
    (b"99999999-999999-9", Identifier::Number),
    (b"99999999-9999-9999-9999-999999999999", Identifier::Secret),
    (b"99:99:99:99:99:99", Identifier::Secret),
    (b"99-99-99-99-99-99", Identifier::Secret),
];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Identifier {
    User,
    Person,
    Host,
    /// A telephone number, an IMSI or an IMEI. Its length and punctuation are kept.
    Number,
    /// A credential, a cell id or a UUID. Its length and punctuation are kept.
    Secret,
    /// A Call-ID, a tag or a branch.
    Token,
    /// Text that may be anything. It is masked as a secret is.
    Unknown,
}

/// Pseudonyms are serial numbers, so nothing can be worked out from them.
#[derive(Default)]
pub struct Names {
    serials: HashMap<Identifier, HashMap<Vec<u8>, usize>>,
    addresses: HashMap<IpAddr, IpAddr>,
    /// The spellings met so far that are distinct enough to be replaced wherever they stand.
    known: HashMap<Vec<u8>, Vec<u8>>,
    /// Unknown headers also repeat what is harmless, so their values are replaced only in our sentences.
    quotable: HashMap<Vec<u8>, Vec<u8>>,
    in_sentence: bool,
    pub words: Words,
    /// The lengths of both, by their first two bytes.
    lengths: HashMap<[u8; 2], BTreeSet<usize>, foldhash::fast::RandomState>,
}

impl Names {
    pub fn address(&mut self, address: IpAddr) -> IpAddr {
        let serial = self.addresses.len() as u32 + 1;
        match address.to_canonical() {
            address if address.is_unspecified() => address,
            address => *self.addresses.entry(address).or_insert(match address {
                IpAddr::V4(_) => Ipv4Addr::from_bits(FIRST_IPV4.to_bits().wrapping_add(serial)).into(),
                IpAddr::V6(_) => Ipv6Addr::from_bits(FIRST_IPV6.to_bits() + u128::from(serial)).into(),
            }),
        }
    }

    pub fn name(&mut self, kind: Identifier, text: &[u8]) -> Vec<u8> {
        let is_number = text.iter().all(|byte| b"0123456789+-.() ".contains(byte));
        let kind = if is_number && matches!(kind, Identifier::User | Identifier::Person | Identifier::Host) {
            Identifier::Number
        } else {
            kind
        };
        let key: Vec<u8> = match kind {
            Identifier::Number => text.iter().copied().filter(u8::is_ascii_alphanumeric).collect(),
            Identifier::Host | Identifier::Secret | Identifier::Unknown => text.to_ascii_lowercase(),
            Identifier::User | Identifier::Person | Identifier::Token => text.to_vec(),
        };
        let is_blank = key.iter().all(|byte| byte.is_ascii_punctuation() || byte.is_ascii_whitespace());
        if is_blank || PUBLIC.iter().any(|word| key.eq_ignore_ascii_case(word.as_bytes())) {
            return text.to_vec();
        }
        let serials = self.serials.entry(kind).or_default();
        let next = serials.len() + 1;
        let serial = *serials.entry(key).or_insert(next);
        let pseudonym = match kind {
            Identifier::User => format!("anon{serial}").into_bytes(),
            Identifier::Person => format!("Person {serial}").into_bytes(),
            Identifier::Token => format!("id{serial}").into_bytes(),
            Identifier::Host => format!("host{serial}.invalid").into_bytes(),
            Identifier::Number | Identifier::Secret | Identifier::Unknown => in_shape_of(text, serial),
        };
        // A short number could as well be a port or a status code, and a short word anything.
        let shortest = match kind {
            _ if is_number => 6,
            Identifier::Person => 2,
            _ => 4,
        };
        if (shortest..=MAX_NAME).contains(&text.len()) {
            let sign = usize::from(kind == Identifier::Number && text[0] == b'+');
            self.lengths.entry([text[sign], text[sign + 1]]).or_default().insert(text.len() - sign);
            let names = if matches!(kind, Identifier::Unknown | Identifier::Token) {
                &mut self.quotable
            } else {
                &mut self.known
            };
            names.entry(text[sign..].to_vec()).or_insert_with(|| pseudonym[sign..].to_vec());
        }
        pseudonym
    }

    /// `user`, `user@host`, or `user:password@host`.
    pub fn identity(&mut self, text: &[u8]) -> Vec<u8> {
        match text.iter().rposition(|&byte| byte == b'@') {
            Some(at) => [self.user(&text[..at]), b"@".to_vec(), self.host(&text[at + 1..])].concat(),
            None => self.user(text),
        }
    }

    fn user(&mut self, text: &[u8]) -> Vec<u8> {
        let (user, rest) = text.split_at(run(text, |byte| !b":;".contains(&byte)));
        let rest = match rest {
            [b':', password @ ..] => [b":".to_vec(), self.name(Identifier::Secret, password)].concat(),
            parameters => self.masked_lines(parameters),
        };
        [self.name(Identifier::User, user), rest].concat()
    }

    pub fn host(&mut self, text: &[u8]) -> Vec<u8> {
        let start = usize::from(text.starts_with(b"["));
        let Some((length, address)) = literal_address(&text[start..]) else { return self.name(Identifier::Host, text) };
        [&text[..start], self.address(address).to_string().as_bytes(), &self.masked_lines(&text[start + length..])]
            .concat()
    }

    /// Masks each line, but for the punctuation round it.
    pub fn masked_lines(&mut self, text: &[u8]) -> Vec<u8> {
        let is_mark = |byte: u8| byte.is_ascii_punctuation() || byte.is_ascii_whitespace();
        let mut out = Vec::with_capacity(text.len());
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            let start = run(line, is_mark);
            let end = line.iter().rposition(|&byte| !is_mark(byte)).map_or(start, |last| last + 1);
            out.extend([&line[..start], &self.name(Identifier::Unknown, &line[start..end]), &line[end..]].concat());
        }
        out
    }

    /// Replaces URIs, addresses, IMSIs, and the names met before.
    pub fn text(&mut self, text: &[u8]) -> Vec<u8> {
        let (mut out, mut at) = (Vec::with_capacity(text.len()), 0);
        while at < text.len() {
            let found = match is_boundary(text, at) {
                true => self.replace(&text[at..]),
                // An address may follow other digits at once.
                false if text[at].is_ascii_digit() => self.literal(&text[at..]),
                false => None,
            };
            match found {
                Some((length, pseudonym)) => {
                    out.extend(pseudonym);
                    at += length;
                }
                None => {
                    out.push(text[at]);
                    at += 1;
                }
            }
        }
        out
    }

    /// Our own words may quote what no message has: an expected digest or identity, or the start of a long value.
    pub fn sentence(&mut self, text: &str) -> String {
        for word in text.split(|c: char| !c.is_ascii_hexdigit()).filter(|word| word.len() >= DIGEST_DIGITS) {
            self.name(Identifier::Secret, word.as_bytes());
        }
        for word in text.split(|c: char| !c.is_ascii_alphanumeric() && !"+-._@".contains(c)) {
            if word.contains('@') {
                self.identity(word.trim_end_matches('.').as_bytes());
            }
        }
        let whole_values = |part: &str| match part.strip_suffix('…') {
            Some(cut) => cut[..cut.rfind([',', ';', '`']).or(cut.find(':')).map_or(0, |end| end + 1)].to_owned() + "…",
            None => part.to_owned(),
        };
        let text: String = text.split_inclusive('…').map(whole_values).collect();
        self.in_sentence = true;
        let cleaned = self.text(text.as_bytes());
        self.in_sentence = false;
        self.words.masked(&String::from_utf8_lossy(&cleaned), false)
    }

    /// How many of the first bytes need replacing, and with what.
    fn replace(&mut self, text: &[u8]) -> Option<(usize, Vec<u8>)> {
        let text = &text[..text.len().min(4 * MAX_NAME)];
        if let Some(uri) = self.uri(text) {
            return Some(uri);
        }
        // Before `=` a word is the name of a parameter, even if somebody is called so too.
        let ends_word = |length: usize| is_boundary(text, length) && (length > 12 || text.get(length) != Some(&b'='));
        let lengths = text.first_chunk().and_then(|start| self.lengths.get(start)).into_iter();
        let mut lengths =
            lengths.flat_map(|all| all.range(..=text.len()).rev()).copied().filter(|&length| ends_word(length));
        let known = |name| self.known.get(name).or_else(|| self.quotable.get(name).filter(|_| self.in_sentence));
        let known = lengths.find_map(|length| Some((length, known(&text[..length])?.clone())));
        // A Call-ID may begin with an address, and an address with what was a number elsewhere.
        if let Some(longest) = known.into_iter().chain(self.literal(text)).max_by_key(|(length, _)| *length) {
            return Some(longest);
        }
        let fits = |(&shape, &byte): (&u8, &u8)| if shape == b'9' { byte.is_ascii_hexdigit() } else { byte == shape };
        let shaped =
            SHAPES.into_iter().find(|(shape, _)| shape.len() <= text.len() && shape.iter().zip(text).all(fits));
        let (length, kind) = match (shaped, text) {
            (Some((shape, kind)), _) => (shape.len(), kind),
            (None, [b'+', rest @ ..]) => (Some(1 + digits(rest)).filter(|&length| length > 7)?, Identifier::Number),
            (None, _) => (Some(digits(text)).filter(|length| (14..=16).contains(length))?, Identifier::Number),
        };
        Some((length, self.name(kind, &text[..length])))
    }

    fn literal(&mut self, text: &[u8]) -> Option<(usize, Vec<u8>)> {
        literal_address(text).map(|(length, address)| (length, self.address(address).to_string().into_bytes()))
    }

    fn uri(&mut self, text: &[u8]) -> Option<(usize, Vec<u8>)> {
        const PREFIXES: [&str; 10] = [
            "sip:",
            "sips:",
            "pres:",
            "im:",
            "mailto:",
            "tel:",
            "urn:gsma:imei:",
            "urn:uuid:",
            "phone-context=",
            "maddr=",
        ];
        let starts =
            |prefix: &&str| text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()));
        let prefix = PREFIXES.into_iter().find(starts)?;
        let (kept, rest) = text.split_at(prefix.len());
        let is_host = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        let host_length = |text: &[u8]| literal_address(text).map_or_else(|| run(text, is_host), |(length, _)| length);
        let (length, pseudonym) = match prefix {
            "urn:uuid:" => {
                let length = run(rest, is_host);
                (length, self.name(Identifier::Secret, &rest[..length]))
            }
            "tel:" | "urn:gsma:imei:" => {
                let length = run(rest, |byte| byte.is_ascii_hexdigit() || b"+-.()*#%".contains(&byte));
                (length, self.name(Identifier::Number, &rest[..length]))
            }
            _ => {
                let user = run(rest, |byte| !byte.is_ascii_whitespace() && !b"@<>\"`".contains(&byte));
                let start = if rest.get(user) == Some(&b'@') && !prefix.ends_with('=') { user + 1 } else { 0 };
                let length = start + host_length(&rest[start..]);
                (length, if start > 0 { self.identity(&rest[..length]) } else { self.host(&rest[..length]) })
            }
        };
        Some((kept.len() + length, [kept, &pseudonym].concat()))
    }
}

fn run(text: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
    text.iter().take_while(|&&byte| belongs(byte)).count()
}

fn digits(text: &[u8]) -> usize {
    run(text, |byte| byte.is_ascii_digit())
}

/// Whether a word or a number can start or end here.
fn is_boundary(text: &[u8], at: usize) -> bool {
    match (&text[..at], text.get(at)) {
        ([] | [.., b'%', _, _], _) | (_, None) => true,
        ([.., before], Some(after)) => {
            !(before.is_ascii_digit() && after.is_ascii_digit()
                || before.is_ascii_alphabetic() && after.is_ascii_alphabetic())
        }
    }
}

fn literal_address(text: &[u8]) -> Option<(usize, IpAddr)> {
    let start = |belongs: fn(u8) -> bool| str::from_utf8(&text[..run(&text[..text.len().min(48)], belongs)]).ok();
    let v6 = start(|byte| byte.is_ascii_hexdigit() || b":.".contains(&byte))?.trim_end_matches('.');
    let before_port = v6.rsplit_once(':').map_or(v6, |(address, _)| address);
    // Pairs of digits alone are a fingerprint.
    let v6 = [v6, before_port].into_iter().filter(|v6| v6.len() > 2 && v6.split(':').any(|group| group.len() != 2));
    let v4 = start(|byte| byte.is_ascii_digit() || byte == b'.')?;
    let v4 = v4.match_indices('.').nth(3).map_or(v4, |(end, _)| &v4[..end]);
    v6.chain([v4]).find_map(|text| Some((text.len(), text.parse().ok()?)))
}

/// The serial number in place of the letters and digits, filled up with nines. It may be longer.
fn in_shape_of(text: &[u8], serial: usize) -> Vec<u8> {
    let places = text.iter().filter(|byte| byte.is_ascii_alphanumeric()).count();
    let mut digits = format!("{:9>places$}", format!("0{serial:02}")).into_bytes().into_iter();
    let shaped = text.iter().map(|&byte| match byte {
        _ if b"+-.():=/ <>\"@,;\r\n".contains(&byte) => byte,
        _ => digits.next().unwrap_or(b'9'),
    });
    let shaped: Vec<u8> = shaped.collect();
    shaped.into_iter().chain(digits).collect()
}
