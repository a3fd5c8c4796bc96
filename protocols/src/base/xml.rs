//! XML from a peer or an edit. The parser recurses, so its depth is counted first.

use roxmltree::Document;

/// How deep elements may lie in one another.
const MAX_DEPTH: usize = 64;

/// Nothing, unless it is well-formed, has no DTD and is within the limit.
pub fn parse(bytes: &[u8]) -> Option<Document<'_>> {
    let text = str::from_utf8(bytes).ok()?.trim_start();
    let (mut depth, mut rest) = (0usize, text);
    while let Some((_, tag)) = rest.split_once('<') {
        let skipped =
            [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")].into_iter().find(|(start, _)| tag.starts_with(start));
        rest = match skipped {
            Some((start, end)) => tag[start.len()..].split_once(end)?.1,
            None if tag.starts_with('/') => {
                depth = depth.checked_sub(1)?;
                tag
            }
            None => {
                depth += usize::from(!tag[..end_of_tag(tag)?].ends_with('/'));
                Some(tag).filter(|_| depth <= MAX_DEPTH)?
            }
        };
    }
    Document::parse(text).ok()
}

/// An attribute's value may hold `>`, but never `<`.
fn end_of_tag(tag: &str) -> Option<usize> {
    let mut quote = None;
    let end = tag.bytes().position(|byte| {
        match quote {
            Some(open) if open == byte => quote = None,
            None if matches!(byte, b'"' | b'\'') => quote = Some(byte),
            _ => {}
        }
        byte == b'<' || (byte == b'>' && quote.is_none())
    });
    end.filter(|&end| tag.as_bytes()[end] == b'>')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_is_limited_however_it_is_hidden() {
        let nested = |open: &str, depth| open.repeat(depth) + &"</a>".repeat(depth);
        for open in ["<a>", "<a b='/>'>", "<a><!-- </a> -->", "<a><![CDATA[</a>]]>"] {
            assert!(parse(nested(open, MAX_DEPTH).as_bytes()).is_some(), "{open}");
            assert!(parse(nested(open, 100_000).as_bytes()).is_none(), "{open}");
        }
        assert!(parse(format!("<?xml version='1.0'?><a>{}</a>", "<b/>".repeat(1000)).as_bytes()).is_some());
    }
}
