//! Hex as people and Wireshark write it.

/// Reads hex in either case, with white space, colons, commas, `0x` or `\x` between the bytes.
pub fn parse(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::with_capacity(text.len() / 2);
    for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
        let line = line.replace("\\x", " ");
        for word in line.split(|c: char| c.is_whitespace() || c == ':' || c == ',') {
            let digits = word.replace("0x", "").replace("0X", "");
            let shown: String = word.chars().take(24).collect();
            bytes.extend(hex::decode(&digits).map_err(|_| match digits.chars().find(|c| !c.is_ascii_hexdigit()) {
                Some(c) => format!("line {}: `{c}` in `{shown}` is not a hex digit", index + 1),
                None => format!("line {}: `{shown}` has an odd number of hex digits", index + 1),
            })?);
        }
    }
    Ok(bytes)
}

/// As [`parse`], but also takes a dump with offsets at the left and text at the right.
pub fn parse_dump(text: &str) -> Result<Vec<u8>, String> {
    dump(text).map_or_else(|| parse(text), Ok)
}

/// A dump is known by its offsets, each of which counts the bytes before it.
fn dump(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (offset, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let offset = offset.trim_start_matches("0x").trim_end_matches(':');
        if offset.len() < 4 || usize::from_str_radix(offset, 16).ok()? != bytes.len() {
            return None;
        }
        let words = rest.trim_start().split("   ").next()?.split_whitespace();
        bytes.extend(words.map_while(|word| hex::decode(word).ok()).flatten().take(16));
    }
    (!bytes.is_empty()).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_bytes() {
        for text in ["f80a1b", "F8 0A 1B\r\n", "f8:0a:1b", "0xf8, 0x0a, 0X1B", "0xf80a1b", "\\xf8\\x0a\\x1b"] {
            assert_eq!(parse_dump(text).unwrap(), [0xf8, 0x0a, 0x1b], "{text}");
        }
    }

    #[test]
    fn a_wireshark_dump_loses_its_offsets_and_text() {
        let text = "0000   61 62 63 64 65 66 61 62 63 64 65 66 61 62 63 64   abcdefabcdefabcd\n0010   61 62                                             ab\n";
        assert_eq!(parse_dump(text).unwrap(), b"abcdefabcdefabcdab");
    }

    #[test]
    fn an_error_names_the_place() {
        assert_eq!(parse("f8\n0g").unwrap_err(), "line 2: `g` in `0g` is not a hex digit");
    }
}
