//! TP-User-Data: the alphabets of TS 23.038, and the parts of a long message (TS 23.040, 9.2.3.24.1).

use super::{Error, Reader};

/// The GSM 7 bit default alphabet (6.2.1). The no-break space stands in the place of the escape.
const DEFAULT: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\u{a0}ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?\
    ¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
const ESCAPE: u16 = 0x1b;
/// Its extension table (6.2.1.1).
const EXTENSION: [(u16, char); 10] = [
    (0x0a, '\x0c'),
    (0x14, '^'),
    (0x28, '{'),
    (0x29, '}'),
    (0x2f, '\\'),
    (0x3c, '['),
    (0x3d, '~'),
    (0x3e, ']'),
    (0x40, '|'),
    (0x65, '€'),
];

const MAX_OCTETS: usize = 140;
/// The header of a part that we write, with its length.
const PART_HEADER_LEN: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alphabet {
    Gsm7,
    /// Read as UTF-16, as phones write it.
    Ucs2,
    /// 8-bit data, or compressed text.
    Data,
}

impl Alphabet {
    /// From TP-Data-Coding-Scheme (TS 23.038, 4). A reserved coding is the default alphabet.
    fn of(scheme: u8) -> Self {
        match (scheme >> 4, scheme >> 2 & 3) {
            (2 | 3 | 6 | 7, _) | (0..=7, 1) | (15, 1 | 3) => Self::Data,
            (0..=7, 2) | (14, _) => Self::Ucs2,
            _ => Self::Gsm7,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gsm7 => "GSM 7 bit",
            Self::Ucs2 => "UCS-2",
            Self::Data => "8-bit data",
        }
    }

    fn bits(self) -> usize {
        match self {
            Self::Gsm7 => 7,
            Self::Ucs2 => 16,
            Self::Data => 8,
        }
    }

    /// How many units fit behind a header of so many octets.
    fn room(self, header: usize) -> usize {
        (MAX_OCTETS - header) * 8 / self.bits()
    }

    /// None if it lacks the character.
    fn units(self, c: char) -> Option<Vec<u16>> {
        if self == Self::Ucs2 {
            return Some(c.encode_utf16(&mut [0; 2]).into());
        }
        let extended = || EXTENSION.iter().find(|(_, known)| *known == c).map(|&(code, _)| vec![ESCAPE, code]);
        let code = (0..).zip(DEFAULT.chars()).find(|&(code, known)| known == c && code != ESCAPE);
        code.map(|(code, _)| vec![code]).or_else(extended)
    }

    /// Data is given in hex.
    pub fn text(self, units: &[u16]) -> String {
        let default = |code: u16| DEFAULT.chars().nth(code.into()).filter(|_| code != ESCAPE).unwrap_or(' ');
        let extended = |code| EXTENSION.iter().find(|(known, _)| *known == code).map_or(default(code), |&(_, c)| c);
        let mut rest = units.iter().copied();
        let next =
            || rest.next().map(|code| if code == ESCAPE { rest.next().map_or(' ', extended) } else { default(code) });
        match self {
            Self::Gsm7 => std::iter::from_fn(next).collect(),
            Self::Ucs2 => String::from_utf16_lossy(units),
            Self::Data => units.iter().map(|octet| format!("{octet:02x}")).collect(),
        }
    }
}

/// The place of a short message in a long one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    pub reference: u16,
    pub count: u8,
    /// From 1.
    pub number: u8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserData {
    pub alphabet: Alphabet,
    pub part: Option<Part>,
    /// Septets, UTF-16 code units or octets. A character may go on in the next part.
    pub units: Vec<u16>,
}

impl UserData {
    /// The short messages of a text, in the default alphabet if that has every character. No character is cut in two.
    pub fn of_text(text: &str, reference: u8) -> Result<Vec<Self>, String> {
        let is_gsm = text.chars().all(|c| Alphabet::Gsm7.units(c).is_some());
        let alphabet = if is_gsm { Alphabet::Gsm7 } else { Alphabet::Ucs2 };
        let characters: Vec<_> = text.chars().filter_map(|c| alphabet.units(c)).collect();
        let units = characters.concat();
        if units.len() <= alphabet.room(0) {
            return Ok(vec![Self { alphabet, part: None, units }]);
        }
        let mut parts: Vec<Vec<u16>> = Vec::new();
        for character in characters {
            match parts.last_mut().filter(|last| last.len() + character.len() <= alphabet.room(PART_HEADER_LEN)) {
                Some(last) => last.extend(character),
                None => parts.push(character),
            }
        }
        let too_long = |_| format!("the text needs {} short messages, and 255 are the most", parts.len());
        let count = u8::try_from(parts.len()).map_err(too_long)?;
        let part = |number| Some(Part { reference: reference.into(), count, number });
        Ok((1..=count).zip(parts).map(|(number, units)| Self { alphabet, part: part(number), units }).collect())
    }

    pub fn text(&self) -> String {
        self.alphabet.text(&self.units)
    }

    pub(super) fn scheme(&self) -> u8 {
        match self.alphabet {
            Alphabet::Gsm7 => 0,
            Alphabet::Data => 4,
            Alphabet::Ucs2 => 8,
        }
    }

    /// TP-User-Data-Length and TP-User-Data.
    pub(super) fn write(&self) -> Vec<u8> {
        let header = self.part.map(|part| [5, 0, 3, part.reference as u8, part.count, part.number]);
        let mut octets: Vec<u8> = header.into_iter().flatten().collect();
        let length = match self.alphabet {
            Alphabet::Gsm7 => pack(&mut octets, &self.units),
            Alphabet::Ucs2 => extended(&mut octets, self.units.iter().flat_map(|unit| unit.to_be_bytes())),
            Alphabet::Data => extended(&mut octets, self.units.iter().map(|&unit| unit as u8)),
        };
        [vec![length as u8], octets].concat()
    }

    pub(super) fn read(reader: &mut Reader<'_>, scheme: u8, has_header: bool) -> Result<Self, Error> {
        let (alphabet, length) = (Alphabet::of(scheme), usize::from(reader.octet("TP-User-Data-Length")?));
        let size = if alphabet == Alphabet::Gsm7 { (length * 7).div_ceil(8) } else { length };
        if size > MAX_OCTETS {
            return Err(Error(format!("TP-User-Data has {size} octets, and {MAX_OCTETS} are the most")));
        }
        let octets = reader.take(size, "TP-User-Data")?;
        let mut rest = Reader(octets);
        let part = if has_header { part_in(rest.sized("TP-User-Data-Header")?) } else { None };
        let units = match alphabet {
            Alphabet::Gsm7 => unpack(octets, ((size - rest.0.len()) * 8).div_ceil(7)..length),
            Alphabet::Ucs2 => rest.0.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect(),
            Alphabet::Data => rest.0.iter().copied().map(u16::from).collect(),
        };
        Ok(Self { alphabet, part, units })
    }
}

fn extended(octets: &mut Vec<u8>, more: impl Iterator<Item = u8>) -> usize {
    octets.extend(more);
    octets.len()
}

/// The last concatenation element counts, and one with impossible numbers is ignored (9.2.3.24).
fn part_in(header: &[u8]) -> Option<Part> {
    let (mut elements, mut part) = (Reader(header), None);
    while let (Ok(kind), Ok(value)) = (elements.octet(""), elements.sized("")) {
        part = match (kind, value) {
            (0, &[reference, count, number]) => Some(Part { reference: reference.into(), count, number }),
            (8, &[high, low, count, number]) => {
                Some(Part { reference: u16::from_be_bytes([high, low]), count, number })
            }
            _ => part,
        };
    }
    part.filter(|part| (1..=part.count).contains(&part.number))
}

/// Adds septets from the next septet boundary on. Gives the length of the whole in septets.
pub(super) fn pack(octets: &mut Vec<u8>, septets: &[u16]) -> usize {
    let first = (octets.len() * 8).div_ceil(7);
    octets.resize(((first + septets.len()) * 7).div_ceil(8), 0);
    for (bit, septet) in (first * 7..).step_by(7).zip(septets) {
        let spread = ((septet & 0x7f) << (bit % 8)).to_le_bytes();
        octets[bit / 8..].iter_mut().zip(spread).for_each(|(octet, bits)| *octet |= bits);
    }
    first + septets.len()
}

pub(super) fn unpack(octets: &[u8], septets: std::ops::Range<usize>) -> Vec<u16> {
    let octet = |at: usize| octets.get(at).copied().unwrap_or(0);
    let septet = |bit: usize| u16::from_le_bytes([octet(bit / 8), octet(bit / 8 + 1)]) >> (bit % 8) & 0x7f;
    septets.map(|at| septet(at * 7)).collect()
}
