//! Offers and answers for a voice call (RFC 3264), with the preconditions of RFC 3312. No media flows.

use std::net::IpAddr;

use sdp_types::{Media, Session};

pub const CONTENT_TYPE: &str = "application/sdp";

/// The codecs that a party has, the most preferred first.
const CODECS: [&str; 4] = ["AMR/8000", "AMR-WB/16000", "PCMU/8000", "PCMA/8000"];

/// Why an offer cannot be answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the offer is not SDP")]
    Unreadable,
    #[error("the offer's address is of the other IP version")]
    AddressType,
    #[error("the offer has no audio stream with AMR, AMR-WB, PCMU or PCMA")]
    NoCodec,
}

impl Refusal {
    /// The code of the Warning that goes with the 488 (RFC 3261 section 20.43).
    pub fn warn_code(self) -> u16 {
        match self {
            Self::Unreadable => 399,
            Self::AddressType => 301,
            Self::NoCodec => 305,
        }
    }
}

/// One end of a session.
#[derive(Clone, Debug)]
pub struct Party {
    address: IpAddr,
    session_id: u32,
    version: u64,
    port: u16,
    /// Whether its own resources are reserved.
    pub reserved: bool,
    /// Whether the other end's are, once that end has used preconditions.
    pub remote_reserved: Option<bool>,
    /// What an answer has settled on.
    formats: Option<Vec<Format>>,
}

#[derive(Clone, Debug)]
struct Format {
    number: String,
    encoding: String,
    parameters: Option<String>,
}

impl Party {
    pub fn new(address: IpAddr, session_id: u32, port: u16) -> Self {
        let version = session_id.into();
        Self { address, session_id, version, port, reserved: false, remote_reserved: None, formats: None }
    }

    /// The next offer. That of a VoLTE call has AMR and preconditions (GSMA IR.92), and any other PCMU.
    pub fn offer(&mut self, volte: bool) -> String {
        let format = |number: &str, encoding: &str, parameters: Option<&str>| Format {
            number: number.into(),
            encoding: encoding.into(),
            parameters: parameters.map(Into::into),
        };
        let amr = Some("mode-change-capability=2;max-red=0");
        let formats = self.formats.clone().unwrap_or_else(|| match volte {
            true => vec![
                format("97", "AMR-WB/16000/1", amr),
                format("98", "AMR/8000/1", amr),
                // Some phones have only this framing (RFC 4867 section 4.4).
                format("101", "AMR/8000/1", Some("octet-align=1;mode-change-capability=2;max-red=0")),
                format("99", "telephone-event/16000", Some("0-15")),
                format("100", "telephone-event/8000", Some("0-15")),
            ],
            false => vec![format("0", "PCMU/8000", None)],
        });
        let qos = if volte { self.preconditions(false) } else { String::new() };
        self.session() + &self.audio("RTP/AVP", &formats) + &qos + "a=sendrecv\r\n"
    }

    /// One codec for the first audio stream that has one of ours, and port 0 for every other stream.
    pub fn answer(&mut self, offer: &[u8]) -> Result<String, Refusal> {
        let offer = parse(offer).ok_or(Refusal::Unreadable)?;
        let usable = |(at, media)| Some((at, media, chosen(media)?));
        let (at, audio, formats) = offer.medias.iter().enumerate().find_map(usable).ok_or(Refusal::NoCodec)?;
        let connection = audio.connections.first().or(offer.connection.as_ref());
        if connection.is_some_and(|connection| connection.is_ipv4() != self.address.is_ipv4()) {
            return Err(Refusal::AddressType);
        }
        self.note(audio);
        let has = |name| audio.has_attribute(name) || offer.attributes.iter().any(|each| each.attribute == name);
        let mirrored = [("sendonly", "recvonly"), ("recvonly", "sendonly"), ("inactive", "inactive")];
        let direction = mirrored.into_iter().find(|(theirs, _)| has(theirs)).map_or("sendrecv", |(_, ours)| ours);
        let mut answer = self.session();
        for (index, media) in offer.medias.iter().enumerate() {
            if index == at {
                answer += &self.audio(&media.proto, &formats);
                answer.extend(self.remote_reserved.map(|_| self.preconditions(true)));
                answer += &format!("a={direction}\r\n");
            } else {
                answer += &format!("m={} 0 {} {}\r\n", media.media, media.proto, media.fmt);
            }
        }
        self.formats = Some(formats);
        Ok(answer)
    }

    /// Takes note of the answer to our offer.
    pub fn accept(&mut self, answer: &[u8]) {
        for media in parse(answer).iter().flat_map(|answer| &answer.medias) {
            if let Some(formats) = chosen(media) {
                self.note(media);
                self.formats = Some(formats);
                return;
            }
        }
    }

    fn note(&mut self, media: &Media) {
        let ready = || values(media, "curr").any(|status| status == "qos local sendrecv");
        self.remote_reserved = media.has_attribute("des").then(ready);
    }

    fn session(&mut self) -> String {
        self.version += 1;
        let address = format!("IN {} {}", if self.address.is_ipv4() { "IP4" } else { "IP6" }, self.address);
        format!("v=0\r\no=- {} {} {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n", self.session_id, self.version)
    }

    fn audio(&self, protocol: &str, formats: &[Format]) -> String {
        let numbers: Vec<_> = formats.iter().map(|format| format.number.as_str()).collect();
        let bandwidth = if formats.iter().any(|format| is(&format.encoding, "PCM")) { 88 } else { 49 };
        let mut lines = format!("m=audio {} {protocol} {}\r\nb=AS:{bandwidth}\r\n", self.port, numbers.join(" "));
        for Format { number, encoding, parameters } in formats {
            lines += &format!("a=rtpmap:{number} {encoding}\r\n");
            lines.extend(parameters.iter().map(|parameters| format!("a=fmtp:{number} {parameters}\r\n")));
        }
        lines + "a=ptime:20\r\n"
    }

    /// An answerer asks to be told when the offerer is ready (RFC 3312 section 7).
    fn preconditions(&self, answering: bool) -> String {
        let status = |reserved| if reserved { "sendrecv" } else { "none" };
        let (local, remote) = (status(self.reserved), status(self.remote_reserved == Some(true)));
        let strength = if self.remote_reserved.is_some() { "mandatory" } else { "optional" };
        let confirm = if answering && remote == "none" { "a=conf:qos remote sendrecv\r\n" } else { "" };
        format!(
            "a=curr:qos local {local}\r\na=curr:qos remote {remote}\r\n\
             a=des:qos mandatory local sendrecv\r\na=des:qos {strength} remote sendrecv\r\n{confirm}"
        )
    }
}

/// The description in a body, which may be one part of several.
fn parse(body: &[u8]) -> Option<Session> {
    let body = &body[memchr::memmem::find(body, b"v=0")?..];
    Session::parse(&body[..memchr::memmem::find(body, b"\n--").map_or(body.len(), |end| end + 1)]).ok()
}

fn is(encoding: &str, start: &str) -> bool {
    encoding.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start))
}

fn values<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    media.attributes.iter().filter(move |each| each.attribute == name).filter_map(|each| each.value.as_deref())
}

/// The best codec of an audio stream, and DTMF at its clock rate if that is offered.
fn chosen(media: &Media) -> Option<Vec<Format>> {
    let format = |number: &str| {
        let own = |name| values(media, name).find_map(|value| value.strip_prefix(number)?.strip_prefix(' '));
        let assigned = [("0", "PCMU/8000"), ("8", "PCMA/8000")].into_iter().find(|(known, _)| *known == number);
        let encoding = own("rtpmap").or(assigned.map(|(_, encoding)| encoding))?.into();
        Some(Format { number: number.into(), encoding, parameters: own("fmtp").map(Into::into) })
    };
    let offered = media.fmt.split_whitespace().filter(|_| media.media == "audio" && media.port != 0);
    let offered: Vec<_> = offered.filter_map(format).collect();
    let find = |name: &str| offered.iter().find(|format| is(&format.encoding, name)).cloned();
    let codec = CODECS.into_iter().find_map(find)?;
    let dtmf = find(&format!("telephone-event/{}", codec.encoding.split('/').nth(1)?));
    Some([codec].into_iter().chain(dtmf).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn party(address: &str) -> Party {
        Party::new(address.parse().unwrap(), 7, 4000)
    }

    #[test]
    fn preconditions_are_met_by_a_second_offer() {
        let (mut caller, mut callee) = (party("::1"), party("::2"));
        let answer = callee.answer(caller.offer(true).as_bytes()).unwrap();
        assert!(answer.contains("m=audio 4000 RTP/AVP 98 100\r\n") && answer.contains("a=conf:qos"), "{answer}");
        caller.accept(answer.as_bytes());
        assert_eq!([caller.remote_reserved, callee.remote_reserved], [Some(false); 2]);
        caller.reserved = true;
        let update = caller.offer(true);
        assert!(update.contains("o=- 7 9 IN IP6 ::1\r\n") && update.contains("RTP/AVP 98 100\r\n"), "{update}");
        assert!(callee.answer(update.as_bytes()).unwrap().contains("a=curr:qos remote sendrecv\r\n"));
    }

    #[test]
    fn other_streams_are_declined_and_a_hold_is_mirrored() {
        let offer = b"--b\r\n\r\nv=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
            m=video 2 RTP/AVP 31\r\nm=audio 4 RTP/AVP 18 8\r\na=sendonly\r\n--b--\r\n";
        let answer = party("192.0.2.2").answer(offer).unwrap();
        assert!(answer.contains("m=video 0 RTP/AVP 31\r\nm=audio 4000 RTP/AVP 8\r\n"), "{answer}");
        assert!(answer.ends_with("a=ptime:20\r\na=recvonly\r\n"), "{answer}");
        assert_eq!(party("::1").answer(offer), Err(Refusal::AddressType));
        assert_eq!(party("::1").answer(b"v=0\xff"), Err(Refusal::Unreadable));
    }
}
