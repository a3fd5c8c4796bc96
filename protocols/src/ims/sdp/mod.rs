//! Offers and answers for a voice call (RFC 3264), with the preconditions of RFC 3312.

mod codec;
mod description;
mod stream;

use std::collections::HashMap;
use std::net::IpAddr;

use sdp_types::{AddrType, Attribute};

pub use self::codec::Codec;
pub use self::description::Description;
use self::description::{Format, Qos, is};
pub use self::stream::Stream;

pub const CONTENT_TYPE: &str = "application/sdp";

const UNBOUNDED: &str = "t=0 0\r\n";

/// Why an offer cannot be answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the offer is not SDP")]
    Unreadable,
    #[error("the offer's address is of the other IP version")]
    AddressType,
    #[error("the offer has no audio stream with a codec that we take")]
    NoCodec,
    #[error("the offer's audio is only over SRTP or another transport than plain RTP")]
    Transport,
}

impl Refusal {
    /// The code of the Warning that goes with the 488 (RFC 3261 section 20.43).
    pub fn warn_code(self) -> u16 {
        match self {
            Self::Unreadable => 399,
            Self::AddressType => 301,
            Self::Transport => 302,
            Self::NoCodec => 305,
        }
    }
}

/// One end of a session.
#[derive(Clone, Debug)]
pub struct Agent {
    address: IpAddr,
    session_id: u32,
    version: u64,
    /// Its last description, from the `t=` line on.
    described: String,
    /// The encoding that each dynamic payload type has had in the session.
    payload_types: HashMap<u8, String>,
    pub port: u16,
    /// Whether its own resources are reserved.
    pub reserved: bool,
    /// Whether the other end's are, once that end has used preconditions.
    pub remote_reserved: Option<bool>,
    /// Whether it has used the end-to-end status type, and not the segmented one.
    end_to_end: bool,
    /// What an answer has settled on.
    formats: Option<Vec<Format>>,
    /// Whether it holds the call, and whether the other end does (RFC 3264, 8.4).
    pub holds: bool,
    pub is_held: bool,
    /// From the offer that it has answered, which its own must follow (RFC 3264, 8): the transport of the audio, and
    /// the declined streams before and after it.
    layout: Option<[String; 3]>,
    /// What its first offer has.
    offered: Vec<Codec>,
    /// What it takes from an offer, the most preferred first.
    taken: Vec<Codec>,
}

impl Agent {
    pub fn new(address: IpAddr, session_id: u32, port: u16) -> Self {
        let version = session_id.into();
        Self {
            address,
            session_id,
            version,
            described: String::new(),
            payload_types: HashMap::new(),
            port,
            reserved: false,
            remote_reserved: None,
            end_to_end: false,
            formats: None,
            holds: false,
            is_held: false,
            layout: None,
            offered: Codec::FOR_HANDSET.into(),
            taken: Codec::ALL.into(),
        }
    }

    /// With a list of the user's, it offers and takes those alone. Otherwise it offers the `usual` ones and takes any.
    pub fn with_codecs(self, chosen: &[Codec], usual: &[Codec]) -> Self {
        let [offered, taken] = [usual, Codec::ALL].map(|or| if chosen.is_empty() { or } else { chosen }.to_vec());
        Self { offered, taken, ..self }
    }

    /// The next offer. That of a VoLTE call has preconditions (GSMA IR.92).
    pub fn offer(&mut self, volte: bool) -> String {
        let formats = self.formats.clone().unwrap_or_else(|| Codec::offer(&self.offered));
        self.offer_of(&formats, volte)
    }

    /// An offer of its codecs but the one in use.
    pub fn offer_others(&mut self, volte: bool) -> String {
        let in_use = |codec: &Codec| self.formats.iter().flatten().any(|it| is(&it.encoding, codec.encoding()));
        let others: Vec<_> = self.offered.iter().copied().filter(|codec| !in_use(codec)).collect();
        let mut formats = Codec::offer(if others.is_empty() { &self.offered } else { &others });
        formats.iter_mut().for_each(|format| self.renumber(format));
        self.offer_of(&formats, volte)
    }

    /// A dynamic number keeps its codec for the whole session (RFC 3264, 8.3.2).
    fn renumber(&mut self, format: &mut Format) {
        let Ok(own @ 96..) = format.number.parse::<u8>() else { return };
        let has_other = self.payload_types.get(&own).is_some_and(|known| !known.eq_ignore_ascii_case(&format.encoding));
        let free = (96..128).rev().find(|number| !self.payload_types.contains_key(number));
        let number = free.filter(|_| has_other).unwrap_or(own);
        self.payload_types.entry(number).or_insert_with(|| format.encoding.clone());
        format.number = number.to_string();
    }

    fn remember(&mut self, formats: &[Format]) {
        let dynamic =
            formats.iter().filter_map(|it| Some((it.number.parse().ok().filter(|n| *n >= 96)?, &it.encoding)));
        dynamic.for_each(|(number, encoding)| _ = self.payload_types.insert(number, encoding.clone()));
    }

    fn offer_of(&mut self, formats: &[Format], volte: bool) -> String {
        self.remember(formats);
        let qos = if volte { self.preconditions(false) } else { String::new() };
        let [protocol, before, after] = self.layout.clone().unwrap_or(["RTP/AVP", "", ""].map(String::from));
        let direction = self.direction(if self.holds && self.is_held { "recvonly" } else { "sendrecv" });
        self.describe(format!("{UNBOUNDED}{before}{}{qos}a={direction}\r\n{after}", self.audio(&protocol, formats)))
    }

    /// One that holds takes no media.
    fn direction(&self, otherwise: &'static str) -> &'static str {
        match otherwise {
            "sendrecv" if self.holds => "sendonly",
            "recvonly" if self.holds => "inactive",
            other => other,
        }
    }

    /// One codec for the first audio stream that has one of ours, and port 0 for every other stream.
    pub fn answer(&mut self, offer: &[u8]) -> Result<String, Refusal> {
        let description = Description::of(offer).ok_or(Refusal::Unreadable)?;
        let lacking = if description.has_no_plain_audio() { Refusal::Transport } else { Refusal::NoCodec };
        let ((at, audio, formats), offer) = (description.voice(&self.taken).ok_or(lacking)?, &description.0);
        let connection = audio.connections.first().or(offer.connection.as_ref());
        // The address may be a name, so only the type tells (RFC 4566 section 5.7).
        let own_type = if self.address.is_ipv4() { AddrType::Ip4 } else { AddrType::Ip6 };
        if connection.is_some_and(|connection| connection.addrtype != own_type) {
            return Err(Refusal::AddressType);
        }
        self.note(description.qos());
        let direction = mirrored(&audio.attributes).or(mirrored(&offer.attributes)).unwrap_or("sendrecv");
        self.is_held = matches!(direction, "recvonly" | "inactive");
        let (direction, mut layout) =
            (self.direction(direction), [audio.proto.to_string(), String::new(), String::new()]);
        self.remember(&description::formats(audio));
        let mut answer = description.times().unwrap_or_else(|| UNBOUNDED.into());
        for (index, media) in offer.medias.iter().enumerate() {
            if index == at {
                answer += &self.audio(&media.proto, &formats);
                answer.extend(self.remote_reserved.map(|_| self.preconditions(true)));
                answer += &format!("a={direction}\r\n");
            } else {
                let declined = format!("m={} 0 {} {}\r\n", media.media, media.proto, media.fmt);
                answer += &declined;
                layout[if index < at { 1 } else { 2 }] += &declined;
            }
        }
        (self.formats, self.layout) = (Some(formats), Some(layout));
        Ok(self.describe(answer))
    }

    /// Takes note of the answer to our offer.
    pub fn accept(&mut self, answer: &[u8]) {
        let Some(answer) = Description::of(answer) else { return };
        self.note(answer.qos());
        self.formats = answer.voice(&self.taken).map(|(.., formats)| formats).or(self.formats.take());
    }

    fn note(&mut self, qos: Option<Qos>) {
        self.remote_reserved = qos.map(|qos| qos.is_reserved);
        self.end_to_end = qos.is_some_and(|qos| qos.is_end_to_end);
    }

    /// The whole description with these lines. One that says the same again keeps its version (RFC 3264, 8).
    fn describe(&mut self, lines: String) -> String {
        self.version += u64::from(self.described != lines);
        self.described.clone_from(&lines);
        let address = format!("IN {} {}", if self.address.is_ipv4() { "IP4" } else { "IP6" }, self.address);
        format!("v=0\r\no=- {} {} {address}\r\ns=-\r\nc={address}\r\n{lines}", self.session_id, self.version)
    }

    fn audio(&self, protocol: &str, formats: &[Format]) -> String {
        let numbers: Vec<_> = formats.iter().map(|format| format.number.as_str()).collect();
        let bandwidth =
            if formats.iter().any(|format| ["PCM", "G722", "opus"].iter().any(|wide| is(&format.encoding, wide))) {
                88
            } else {
                49
            };
        let mut lines = format!("m=audio {} {protocol} {}\r\nb=AS:{bandwidth}\r\n", self.port, numbers.join(" "));
        for Format { number, encoding, parameters } in formats {
            lines += &format!("a=rtpmap:{number} {encoding}\r\n");
            lines.extend(parameters.iter().map(|parameters| format!("a=fmtp:{number} {parameters}\r\n")));
        }
        lines + "a=ptime:20\r\n"
    }

    /// An answerer asks to be told when the offerer is ready (RFC 3312 section 7).
    fn preconditions(&self, answering: bool) -> String {
        if self.end_to_end {
            let is_ready = self.remote_reserved == Some(true);
            let current = [["none", "recv"], ["send", "sendrecv"]][usize::from(self.reserved)][usize::from(is_ready)];
            let confirm = if answering && !is_ready { "a=conf:qos e2e recv\r\n" } else { "" };
            return format!("a=curr:qos e2e {current}\r\na=des:qos mandatory e2e sendrecv\r\n{confirm}");
        }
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

/// The answer to the direction among these attributes. That of a stream overrides the session's (RFC 4566 section 6).
fn mirrored(attributes: &[Attribute]) -> Option<&'static str> {
    let pairs =
        [("sendrecv", "sendrecv"), ("sendonly", "recvonly"), ("recvonly", "sendonly"), ("inactive", "inactive")];
    pairs.into_iter().find(|(theirs, _)| attributes.iter().any(|each| each.attribute == *theirs)).map(|(_, ours)| ours)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn party(address: &str) -> Agent {
        Agent::new(address.parse().unwrap(), 7, 4000)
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

    fn with_lines(lines: &str) -> String {
        format!("v=0\no=- 1 1 IN IP6 ::1\ns=-\nc=IN IP6 ::1\nt=0 0\n{lines}\n").replace('\n', "\r\n")
    }

    #[test]
    fn the_same_answer_keeps_its_version_and_a_payload_type_its_codec() {
        let offer = with_lines("m=audio 4 RTP/AVP 96 127\na=rtpmap:96 AMR-WB/16000/1\na=rtpmap:127 iLBC/8000");
        let mut callee = party("::2");
        assert_eq!(callee.answer(offer.as_bytes()), callee.answer(offer.as_bytes()));
        let change = callee.offer_others(false);
        assert!(change.contains("o=- 7 9 ") && change.contains("a=rtpmap:126 EVS/"), "{change}");
        assert!(!change.contains("rtpmap:96 ") && !change.contains("rtpmap:127 "), "{change}");
    }

    #[test]
    fn preconditions_are_read_by_meaning() {
        for (lines, reserved) in [
            ("a=curr:QOS  LOCAL SendRecv\na=DES:qos MANDATORY local sendrecv", Some(true)),
            ("a=curr:qos local send\na=des:qos mandatory local sendrecv", Some(false)),
            ("a=curr:qos local send\na=des:qos mandatory local send\na=des:qos optional local recv", Some(true)),
            ("a=curr:qos remote sendrecv\na=des:qos mandatory local sendrecv", Some(false)),
            ("a=curr:qos e2e none\na=des:qos mandatory e2e sendrecv", Some(false)),
            ("a=curr:qos e2e send\na=des:qos mandatory e2e sendrecv", Some(true)),
            ("a=curr:sec e2e none\na=des:sec mandatory e2e sendrecv", None),
        ] {
            let offer = with_lines(&format!("m=audio 4 RTP/AVP 0\n{lines}"));
            assert_eq!(Description::of(offer.as_bytes()).unwrap().is_reserved(), reserved, "{lines}");
        }
    }

    #[test]
    fn an_end_to_end_precondition_is_answered_in_kind() {
        let mut callee = Agent { reserved: true, ..party("::2") };
        let mut answer = |current| {
            let lines = format!("m=audio 4 RTP/AVP 0\na=curr:qos e2e {current}\na=des:qos mandatory e2e sendrecv");
            callee.answer(with_lines(&lines).as_bytes()).unwrap()
        };
        assert!(answer("none").contains("e2e send\r\na=des:qos mandatory e2e sendrecv\r\na=conf:qos e2e recv\r\n"));
        assert!(answer("send").contains("a=curr:qos e2e sendrecv\r\n"));
    }

    #[test]
    fn an_answer_needs_a_codec_of_the_offer_under_any_number() {
        let offer = Description::of(party("::1").offer(true).as_bytes()).unwrap();
        for (lines, is_foreign) in [
            ("m=audio 4 RTP/AVP 8 120\na=rtpmap:120 amr/8000", false),
            ("m=audio 0 RTP/AVP 8", false),
            ("m=audio 4 RTP/AVP 98\na=rtpmap:98 iLBC/8000", true),
            ("m=audio 4 RTP/AVP 18 100\na=rtpmap:100 telephone-event/8000", true),
            ("m=audio 0 RTP/AVP 98\nm=video 4 RTP/AVP 31", true),
        ] {
            let answer = Description::of(with_lines(lines).as_bytes()).unwrap();
            assert_eq!(answer.foreign_stream(&offer).is_some(), is_foreign, "{lines}");
        }
    }

    #[test]
    fn an_answer_keeps_the_times_and_mirrors_the_direction_of_the_stream() {
        let lines = "r=604800 3600 0 90000\na=inactive\nm=audio 4 RTP/AVP 0\na=sendrecv";
        let offer = with_lines(lines).replace("t=0 0", "t=3034423619 0").replace("c=IN IP6 ::1", "c=IN IP6 ue.example");
        let answer = party("::2").answer(offer.as_bytes()).unwrap();
        assert!(answer.contains("\nt=3034423619 0\r\nr=604800 3600 0 90000\r\nm=audio"), "{answer}");
        assert!(answer.ends_with("a=sendrecv\r\n"), "{answer}");
        let held = party("::2").answer(with_lines("a=sendonly\nm=audio 4 RTP/AVP 0").as_bytes()).unwrap();
        assert!(held.ends_with("a=recvonly\r\n"), "{held}");
    }

    #[test]
    fn a_name_has_the_address_type_that_it_states() {
        let offer = with_lines("m=audio 4 RTP/AVP 0").replace("c=IN IP6 ::1", "c=IN IP4 ue.example");
        assert!(party("192.0.2.2").answer(offer.as_bytes()).is_ok());
        assert_eq!(party("::2").answer(offer.as_bytes()), Err(Refusal::AddressType));
    }

    #[test]
    fn srtp_is_declined_as_we_have_no_key_for_it() {
        let answer = |lines| party("::2").answer(with_lines(lines).as_bytes());
        assert_eq!(answer("m=audio 4 RTP/SAVP 0"), Err(Refusal::Transport));
        let both = answer("m=audio 4 RTP/SAVP 0\nm=audio 6 RTP/AVP 0").unwrap();
        assert!(both.contains("m=audio 0 RTP/SAVP 0\r\nm=audio 4000 RTP/AVP 0\r\n"), "{both}");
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

    #[test]
    fn the_codecs_of_the_profile_are_the_only_ones_offered_and_taken() {
        let evs = || party("::1").with_codecs(&[Codec::Evs], Codec::FOR_PLAIN_PHONE);
        let answer = party("::2").answer(evs().offer(false).as_bytes()).unwrap();
        assert!(answer.contains("RTP/AVP 96 99\r\n") && answer.contains("a=rtpmap:96 EVS/16000/1\r\n"), "{answer}");
        let plain = party("::2").with_codecs(&[], Codec::FOR_PLAIN_PHONE).offer(false);
        assert!(plain.contains("RTP/AVP 0 8 9 102 98 101 100 103\r\n"), "{plain}");
        assert_eq!(evs().answer(plain.as_bytes()), Err(Refusal::NoCodec));
        assert!(party("::2").answer(with_lines("m=audio 4 RTP/AVP 18").as_bytes()).unwrap().contains("18 G729/8000"));
    }
}
