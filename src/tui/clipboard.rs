//! Copying to the system's clipboard or through the terminal, and making sense of what is pasted.

use std::{env, io};

use crossterm::clipboard::CopyToClipboard;
use etherparse::{LaxSlicedPacket, TransportSlice};

use crate::base::hex;
use crate::sip::{looks_like_sip, notation};

/// Kept for the whole run, because on X11 copied text lasts only as long as its owner.
#[derive(Default)]
pub struct Clipboard(Option<arboard::Clipboard>);

impl Clipboard {
    fn system(&mut self) -> Option<&mut arboard::Clipboard> {
        // Over SSH the user's clipboard is the terminal's, whatever this machine has.
        if self.0.is_none() && env::var_os("SSH_TTY").is_none() {
            self.0 = arboard::Clipboard::new().ok();
        }
        self.0.as_mut()
    }

    /// Gives the words for where the text went.
    pub fn copy(&mut self, text: &str) -> Result<&'static str, String> {
        if self.system().is_some_and(|system| system.set_text(text).is_ok()) {
            return Ok("to the clipboard");
        }
        let sent = crossterm::execute!(io::stdout(), CopyToClipboard::to_clipboard_from(text));
        sent.map(|()| "through the terminal (OSC 52)").map_err(|error| format!("cannot copy: {error}"))
    }

    pub fn read(&mut self) -> Result<String, String> {
        let text = self.system().and_then(|system| system.get_text().ok());
        text.ok_or_else(|| "no clipboard can be read from here; use the terminal's own paste".to_owned())
    }
}

/// A whole message, if that is what was pasted.
#[derive(Debug, PartialEq, Eq)]
pub enum Pasted {
    Sip(Vec<u8>),
    SigComp(Vec<u8>),
}

impl Pasted {
    /// Takes SIP text, or hex of a message or of the whole frame round it.
    pub fn read(text: &str) -> Option<Self> {
        let text = text.trim_start().replace("\r\n", "\n").replace('\r', "\n");
        if looks_like_sip(text.as_bytes()) && text.trim_end().contains('\n') {
            let blank = if text.contains("\n\n") {
                ""
            } else if text.ends_with('\n') {
                "\n"
            } else {
                "\n\n"
            };
            return Some(Self::Sip(notation::crlf((text + blank).as_bytes())));
        }
        let bytes = hex::parse_dump(&text).ok()?;
        payload(&bytes).and_then(Self::of).or_else(|| Self::of(&bytes))
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [0xf8..=0xff, _, _, ..] => Some(Self::SigComp(bytes.to_vec())),
            _ => looks_like_sip(bytes).then(|| Self::Sip(bytes.to_vec())),
        }
    }
}

fn payload(frame: &[u8]) -> Option<&[u8]> {
    // After nothing, a loopback header, and the two Linux cooked headers.
    let ip = [0, 4, 16, 20].into_iter().filter_map(|start| LaxSlicedPacket::from_ip(frame.get(start..)?).ok());
    LaxSlicedPacket::from_ethernet(frame).into_iter().chain(ip).find_map(|packet| match packet.transport? {
        TransportSlice::Udp(udp) => Some(udp.payload()),
        TransportSlice::Tcp(tcp) => Some(tcp.payload()),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIP: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nTo: <sip:a>\r\n\r\n";

    #[test]
    fn text_hex_and_a_whole_frame_give_the_same_message() {
        let mut frame = Vec::new();
        let builder = etherparse::PacketBuilder::ethernet2([1; 6], [0xff; 6]).ipv4([10; 4], [11; 4], 9).udp(1, 2);
        builder.write(&mut frame, SIP).unwrap();
        let row = |(at, row): (usize, &[u8])| {
            format!("{:04x}   {}\r", at * 16, row.iter().map(|byte| format!("{byte:02x} ")).collect::<String>())
        };
        let dump: String = frame.chunks(16).enumerate().map(row).collect();
        for text in ["OPTIONS sip:a SIP/2.0\rTo: <sip:a>", &::hex::encode(SIP), &dump] {
            assert_eq!(Pasted::read(text), Some(Pasted::Sip(SIP.to_vec())), "{text}");
        }
        assert_eq!(Pasted::read("f8 00 11 23"), Some(Pasted::SigComp(vec![0xf8, 0, 0x11, 0x23])));
    }

    #[test]
    fn a_piece_of_a_message_is_only_text() {
        assert_eq!([Pasted::read("Expires: 0\n"), Pasted::read("0a1b2c"), Pasted::read("")], [None, None, None]);
    }
}
