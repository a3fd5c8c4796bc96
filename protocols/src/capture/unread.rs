//! What a file holds that is not read, and what to do about each: nothing is skipped in silence.

use std::net::IpAddr;

/// How tshark hands on the SIP that it has found. `decode` reads the result.
const EXPORT: &str = r#"-U "OSI layer 7" -w sip.pcapng"#;

/// Traffic that may be SIP. Each is reported once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unread {
    Link(u16),
    EncryptedWifi,
    /// By the server's port.
    Tls(u16),
    /// A frame has SIP's text behind a header that is not known, or is damaged.
    Wrapped,
    /// So has a datagram to this port.
    WrappedInUdp(u16),
    /// An ICMP error quotes SIP.
    Undelivered {
        reporter: IpAddr,
        sender: IpAddr,
    },
    /// A WebSocket or HEP stream cannot be followed.
    BrokenStream,
}

impl Unread {
    /// `frame` is the first that has it.
    pub fn sentence(self, frame: u64) -> String {
        let convert = format!("if Wireshark shows its SIP, convert it with `tshark -r FILE {EXPORT}`");
        match self {
            Self::Link(link_type) => {
                format!(
                    "frame {frame} and others of link type {link_type} are skipped: sigladder cannot read it; {convert}"
                )
            }
            Self::EncryptedWifi => format!(
                "from frame {frame}, encrypted 802.11 is skipped; decrypt it with \
                 `tshark -r FILE -o 'uat:80211_keys:\"wpa-pwd\",\"PASSWORD:SSID\"' {EXPORT}`"
            ),
            Self::Tls(port) => format!(
                "from frame {frame}, TLS on port {port} is skipped; decrypt it with \
                 `tshark -r FILE -o tls.keylog_file:KEYLOG -d tcp.port=={port},tls -d tls.port=={port},sip {EXPORT}`, \
                 leaving out -o if the capture has the keys"
            ),
            Self::Wrapped => format!("frame {frame} has SIP behind a header that sigladder cannot read; {convert}"),
            Self::WrappedInUdp(port) => {
                format!(
                    "from frame {frame}, packets to port {port} have SIP inside something else, and are skipped; {convert}"
                )
            }
            Self::Undelivered { reporter, sender } => {
                format!("frame {frame} is an ICMP error: {reporter} tells {sender} that its SIP was not delivered")
            }
            Self::BrokenStream => {
                format!("from frame {frame}, a WebSocket or HEP stream cannot be followed; {convert}")
            }
        }
    }
}

/// Whether bytes that are not taken for SIP have some of it inside.
pub fn holds_sip(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'/', bytes).any(|at| bytes[..at].ends_with(b"SIP") && bytes[at..].starts_with(b"/2.0"))
}

/// The command that converts any capture which Wireshark reads.
pub fn editcap(file: &str) -> String {
    format!("convert it with `editcap -F pcapng {file} converted.pcapng`")
}

/// What a file of a known other format is, and the command that makes it readable.
pub fn foreign(start: &[u8], file: &str) -> Option<String> {
    const CAPTURES: [(&[u8], &str); 13] = [
        (b"snoop\0\0\0", "snoop"),
        (b"GMBU", "Microsoft Network Monitor"),
        (b"RTSS", "Microsoft Network Monitor"),
        (b"\x34\xcd\xb2\xa1", "modified pcap"),
        (b"\xa1\xb2\xcd\x34", "modified pcap"),
        (b"XCP\0", "NetXRay"),
        (b"TRSNIFF data", "Sniffer"),
        (b"iptrace ", "AIX iptrace"),
        (b"\x7fver", "Savvius Peek"),
        (b"ObserverPktBuffer", "Observer"),
        (b"\x05VNF", "Visual Networks"),
        (b"\xaa\xaa\xaa\xaa", "5View"),
        (b"\0\0\x02\0\x12\x05\0\x10", "Tektronix K12"),
    ];
    const PACKERS: [(usize, &[u8], &str, &str); 6] = [
        (0, b"\xfd7zXZ\0", "xz", "xz -dc"),
        (0, b"\x28\xb5\x2f\xfd", "zstd", "zstd -dc"),
        (0, b"\x04\x22\x4d\x18", "lz4", "lz4 -dc"),
        (4, b"1AY&SY", "bzip2", "bzip2 -dc"),
        (0, b"7z\xbc\xaf\x27\x1c", "7-Zip", "7z e -so"),
        (257, b"ustar", "tar", "tar -xOf"),
    ];
    if let Some((_, name)) = CAPTURES.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Some(format!("it is a capture in the {name} format; {}", editcap(file)));
    }
    let (.., name, command) =
        PACKERS.iter().find(|(at, magic, ..)| start.get(*at..).is_some_and(|it| it.starts_with(magic)))?;
    Some(format!("it is packed with {name}; unpack it with `{command} {file} | sigladder decode -`"))
}

/// A file's name as one word of a shell command.
pub fn shell_word(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    let name = if name.starts_with('-') { format!("./{name}") } else { name.to_owned() };
    if is_plain { name } else { format!("'{}'", name.replace('\'', r"'\''")) }
}
