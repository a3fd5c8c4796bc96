//! Finding a message among other bytes.

use super::{Message, methods};

/// The SIP that stands uncompressed in a SigComp message, as it does in most that are broken or made by hand.
pub fn embedded(bytes: &[u8]) -> Option<Message> {
    let version = memchr::memmem::find(bytes, b"SIP/2.0")?;
    let start = match bytes[..version].strip_suffix(b" ").filter(|_| bytes.get(version + 7) == Some(&b'\r')) {
        Some(before) => {
            let method = &before[..memchr::memrchr(b' ', before)?];
            method.len() - methods().iter().filter(|it| method.ends_with(it.as_bytes())).map(String::len).max()?
        }
        None => version,
    };
    let padded = Message::parse(&bytes[start..]);
    Some(Message::parse(&padded.bytes()[..padded.body_span().end])).filter(|sip| sip.cseq().is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_found_between_bytecode_and_padding() {
        for start in ["OPTIONS sip:a SIP/2.0", "PRACK sip:a SIP/2.0", "SIP/2.0 401 Unauthorized"] {
            let text = format!("{start}\r\nCSeq: 1 X\r\nContent-Length: 2\r\n\r\nhi");
            let found = embedded(&[b"\xf8\x01 A", text.as_bytes(), b"\0\0"].concat());
            assert_eq!(found.unwrap().bytes(), text.as_bytes());
        }
        assert!([&b"SIP/2.0"[..], b" SIP/2.0\r", b"a b SIP/2.0\r\n"].iter().all(|bytes| embedded(bytes).is_none()));
    }
}
