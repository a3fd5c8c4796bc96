//! The words that no anonymized message keeps. A sentence may quote any part of a message, so it must lose them too.

use std::collections::HashMap;

use foldhash::fast::RandomState;

#[derive(Default)]
pub struct Words {
    /// Each word of the messages, and whether some message keeps it.
    is_kept: HashMap<Box<str>, bool, RandomState>,
}

impl Words {
    pub fn compare(&mut self, original: &[u8], anonymized: &[u8]) {
        for (bytes, is_kept) in [(original, false), (anonymized, true)] {
            for word in String::from_utf8_lossy(bytes).split(|c: char| !c.is_alphanumeric()) {
                match self.is_kept.get_mut(word) {
                    Some(known) => *known |= is_kept,
                    None => _ = self.is_kept.insert(word.into(), is_kept),
                }
            }
        }
    }

    /// Outside a quotation a short or plain word is ours, even if a message has lost the same one.
    pub fn masked(&self, text: &str, is_quotation: bool) -> String {
        let (mut out, mut is_quoted) = (String::with_capacity(text.len()), false);
        for piece in text.split_inclusive(|c: char| !c.is_alphanumeric()) {
            let (word, mark) = piece.split_at(piece.trim_end_matches(|c: char| !c.is_alphanumeric()).len());
            let is_distinct = word.len() > 5 && !word.bytes().all(|byte| byte.is_ascii_lowercase());
            match self.is_kept.get(word) {
                Some(false) if is_quotation || is_quoted || is_distinct => out.extend(word.chars().map(|_| '9')),
                _ => out += word,
            }
            out += mark;
            is_quoted ^= mark == "`";
        }
        out
    }
}
