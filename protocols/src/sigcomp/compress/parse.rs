//! Optimal parsing: the cheapest run of tokens that spells a text, as a shortest path.

/// How many earlier places with the same two bytes are tried for one copy.
const MAX_CANDIDATES: usize = 256;

/// A copy this long is taken without looking for better ways through its middle.
const LONG_COPY: usize = 64;

/// How far before its end a long copy may be left, for a token that starts better there.
const LONG_COPY_TAIL: usize = 24;

/// What the table adds to each offset (RFC 3485, 3).
pub const TABLE_BIAS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Literal(u8),
    /// Earlier text, which ends before the copy begins.
    Copy {
        length: usize,
        distance: usize,
    },
    /// An entry of the dictionary's table.
    Phrase {
        length: usize,
        index: usize,
    },
    /// Any part of the last dictionary's strings.
    Excerpt {
        length: usize,
        offset: usize,
    },
}

impl Token {
    pub fn length(self) -> usize {
        match self {
            Self::Literal(_) => 1,
            Self::Copy { length, .. } | Self::Phrase { length, .. } | Self::Excerpt { length, .. } => length,
        }
    }

    /// The distance that the token after this one may repeat, if `last` could be repeated before it.
    pub fn leaves(self, last: usize) -> usize {
        match self {
            Self::Literal(_) => last,
            Self::Copy { distance, .. } => distance,
            Self::Phrase { .. } | Self::Excerpt { .. } => 0,
        }
    }
}

/// What each part of a token costs in bits. What a code cannot say is `None`, or past the end.
#[derive(Default)]
pub struct Prices {
    pub literal: Vec<Option<u32>>,
    pub length: Vec<Option<u32>>,
    pub distance: Vec<Option<u32>>,
    pub same_distance: Option<u32>,
    pub phrase: Vec<Option<u32>>,
    pub excerpt: Vec<Option<u32>>,
}

fn price(prices: &[Option<u32>], index: usize) -> Option<u32> {
    if index < prices.len() { prices[index] } else { None }
}

/// For each place in a text, the last place before it that may start with the same two bytes.
struct Chains {
    last: Vec<Option<u32>>,
    earlier: Vec<Option<u32>>,
}

impl Chains {
    fn new(text: &[u8]) -> Self {
        let mut chains = Self { last: vec![None; 1 << 12], earlier: vec![None; text.len()] };
        for place in 1..text.len() {
            let last = &mut chains.last[Self::bucket(text[place - 1], text[place])];
            chains.earlier[place - 1] = last.replace(place as u32 - 1);
        }
        chains
    }

    fn bucket(first: u8, second: u8) -> usize {
        ((first as usize) << 5 ^ second as usize) & 0xfff
    }
}

/// A state item that tokens read from, indexed.
pub struct Dictionary {
    strings: Vec<u8>,
    chains: Chains,
    /// For each offset, the index and length of the phrases that start there.
    phrases: Vec<Vec<(usize, usize)>>,
}

impl Dictionary {
    /// `table` is in the form of RFC 3485, and may be empty.
    pub fn new(strings: &[u8], table: &[u8]) -> Self {
        let mut phrases = vec![Vec::new(); strings.len()];
        for (index, &[length, high, low]) in table.as_chunks().0.iter().enumerate() {
            phrases[usize::from(u16::from_be_bytes([high, low])) - TABLE_BIAS].push((index, usize::from(length)));
        }
        Self { strings: strings.to_vec(), chains: Chains::new(strings), phrases }
    }
}

/// The cheapest known way to one place in the text.
#[derive(Clone, Copy)]
struct Path {
    bits: u32,
    token: Token,
    distance: usize,
}

struct Search<'a> {
    window: &'a [u8],
    start: usize,
    prices: &'a Prices,
    longest: usize,
    paths: Vec<Path>,
}

/// Spells `window[start..]`; what comes before is history. No token is longer than `longest`.
pub fn parse(window: &[u8], start: usize, dictionaries: &[&Dictionary], prices: &Prices, longest: usize) -> Vec<Token> {
    let paths = vec![Path { bits: u32::MAX, token: Token::Literal(0), distance: 0 }; window.len() - start + 1];
    let mut search = Search { window, start, prices, longest, paths };
    search.paths[0].bits = 0;
    let chains = Chains::new(window);
    let mut place = start;
    while place < window.len() {
        let literal = price(&prices.literal, window[place].into()).expect("every code has every literal");
        search.offer(place, Token::Literal(window[place]), literal);
        for (index, dictionary) in dictionaries.iter().enumerate() {
            search.offer_dictionary(place, dictionary, index + 1 == dictionaries.len());
        }
        let copied = search.offer_copies(place, &chains);
        place += if copied >= LONG_COPY { copied - LONG_COPY_TAIL } else { 1 };
        while search.paths[place - start].bits == u32::MAX {
            place -= 1;
        }
    }
    let mut tokens = Vec::new();
    let mut end = window.len() - start;
    while end > 0 {
        tokens.push(search.paths[end].token);
        end -= search.paths[end].token.length();
    }
    tokens.reverse();
    tokens
}

impl Search<'_> {
    fn offer(&mut self, place: usize, token: Token, bits: u32) {
        let from = self.paths[place - self.start];
        let to = &mut self.paths[place - self.start + token.length()];
        if from.bits + bits < to.bits {
            *to = Path { bits: from.bits + bits, token, distance: token.leaves(from.distance) };
        }
    }

    /// How many bytes from `place` on are those that `source` starts with.
    fn common(&self, place: usize, source: &[u8]) -> usize {
        let text = &self.window[place..];
        let most = text.len().min(source.len()).min(self.longest);
        let mut length = 0;
        while length < most && text[length] == source[length] {
            length += 1;
        }
        length
    }

    /// Gives the length of the longest copy.
    fn offer_copies(&mut self, place: usize, chains: &Chains) -> usize {
        let window = self.window;
        let last = self.paths[place - self.start].distance;
        if let Some(bits) = self.prices.same_distance {
            self.offer_copy(place, last, bits, 2, self.common(place, &window[place - last..place]));
        }
        let (mut best, mut tried) = (1, 0);
        let mut candidate = chains.earlier[place];
        while let Some(source) = candidate {
            let source = source as usize;
            let distance = place - source;
            if tried == MAX_CANDIDATES || distance >= self.prices.distance.len() || place + best == window.len() {
                break;
            }
            if window[source + best] == window[place + best]
                && let Some(bits) = self.prices.distance[distance]
            {
                let length = self.common(place, &window[source..place]);
                self.offer_copy(place, distance, bits, best + 1, length);
                best = best.max(length);
            }
            tried += 1;
            candidate = chains.earlier[source];
        }
        best
    }

    fn offer_copy(&mut self, place: usize, distance: usize, bits: u32, least: usize, most: usize) {
        let mut length = if most >= LONG_COPY { least.max(most - LONG_COPY_TAIL) } else { least };
        while length <= most {
            if let Some(more) = price(&self.prices.length, length) {
                self.offer(place, Token::Copy { length, distance }, bits + more);
            }
            length += 1;
        }
    }

    fn offer_dictionary(&mut self, place: usize, dictionary: &Dictionary, excerpts: bool) {
        let [first, second, ..] = self.window[place..] else { return };
        let mut candidate = dictionary.chains.last[Chains::bucket(first, second)];
        let mut best = 2;
        while let Some(offset) = candidate {
            let offset = offset as usize;
            candidate = dictionary.chains.earlier[offset];
            let common = self.common(place, &dictionary.strings[offset..]);
            if common < 2 {
                continue;
            }
            for &(index, length) in &dictionary.phrases[offset] {
                if let Some(bits) = price(&self.prices.phrase, index).filter(|_| length <= common) {
                    self.offer(place, Token::Phrase { length, index }, bits);
                }
            }
            let Some(bits) = price(&self.prices.excerpt, offset).filter(|_| excerpts) else { continue };
            while best < common {
                best += 1;
                if let Some(more) = price(&self.prices.length, best) {
                    self.offer(place, Token::Excerpt { length: best, offset }, bits + more);
                }
            }
        }
    }
}
