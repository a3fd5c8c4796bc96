//! Reading a session description: its codecs and its preconditions.

use std::cell::RefCell;
use std::sync::Arc;

use sdp_types::{Media, Session};

use super::Codec;

pub(super) const DTMF: &str = "telephone-event/";

#[derive(Clone)]
pub struct Description(pub(super) Arc<Session>);

/// A text, and what it was read as.
type Read = (Vec<u8>, Description);

thread_local! {
    /// The two that were read last. Several rules in a row read one offer and its answer.
    static LATEST: RefCell<[Option<Read>; 2]> = const { RefCell::new([None, None]) };
}

#[derive(Clone, Debug)]
pub(super) struct Format {
    pub number: String,
    pub encoding: String,
    pub parameters: Option<String>,
}

/// What a stream says of its writer's resources (RFC 3312 section 5).
#[derive(Clone, Copy)]
pub(super) struct Qos {
    pub is_reserved: bool,
    pub is_end_to_end: bool,
}

impl Description {
    /// The description in a body, which may be one part of several.
    pub fn of(body: &[u8]) -> Option<Self> {
        let body = &body[memchr::memmem::find(body, b"v=0")?..];
        let body = &body[..memchr::memmem::find(body, b"\n--").map_or(body.len(), |end| end + 1)];
        LATEST.with_borrow_mut(|latest| {
            if let Some((_, known)) = latest.iter().flatten().find(|(text, _)| text == body) {
                return Some(known.clone());
            }
            let description = Self(Session::parse(body).ok()?.into());
            *latest = [latest[1].take(), Some((body.to_vec(), description.clone()))];
            Some(description)
        })
    }

    /// Whether a body seems to have one, without reading it.
    pub fn is_in(body: &[u8]) -> bool {
        body.starts_with(b"v=0") || memchr::memmem::find(body, b"v=0").is_some()
    }

    /// Whether its writer's resources are ready, if it has preconditions.
    pub fn is_reserved(&self) -> Option<bool> {
        self.qos().map(|qos| qos.is_reserved)
    }

    pub fn streams(&self) -> usize {
        self.0.medias.len()
    }

    /// That of the voice, or of the first stream if none has a codec of ours.
    pub(super) fn qos(&self) -> Option<Qos> {
        Qos::of(self.voice(Codec::ALL).map(|(_, audio, _)| audio).or(self.0.medias.first())?)
    }

    /// In words, the first stream that this answer accepts with no codec of the same stream in the offer.
    pub fn foreign_stream(&self, offer: &Self) -> Option<String> {
        let offered = |at: usize| offer.0.medias.get(at).map(codecs).unwrap_or_default();
        let is_foreign = |(at, media): &(usize, &Media)| {
            media.port != 0 && !codecs(media).iter().any(|own| offered(*at).contains(own))
        };
        let (_, media) = self.0.medias.iter().enumerate().find(is_foreign)?;
        Some(format!("m={} with [{}]", media.media, codecs(media).join(", ")))
    }

    /// Its t= and r= lines, which an answer repeats (RFC 3264 section 6).
    pub(super) fn times(&self) -> Option<String> {
        let mut lines = String::new();
        for time in &self.0.times {
            lines += &format!("t={} {}\r\n", time.start_time, time.stop_time);
            for repeat in &time.repeats {
                let offsets: String = repeat.offsets.iter().map(|offset| format!(" {offset}")).collect();
                lines += &format!("r={} {}{offsets}\r\n", repeat.repeat_interval, repeat.active_duration);
            }
        }
        Some(lines).filter(|lines| !lines.is_empty())
    }

    pub(super) fn audio(&self) -> impl Iterator<Item = (usize, &Media)> {
        self.0.medias.iter().enumerate().filter(|(_, media)| media.media == "audio" && media.port != 0)
    }

    /// Whether it has audio, but only over a transport that we lack.
    pub(super) fn has_no_plain_audio(&self) -> bool {
        self.audio().next().is_some() && !self.audio().any(|(_, media)| is_plain_rtp(media))
    }

    /// The first audio stream that has a transport and a codec of ours: its place, the best codec, and DTMF at its clock rate.
    pub(super) fn voice(&self, taken: &[Codec]) -> Option<(usize, &Media, Vec<Format>)> {
        self.audio().filter(|(_, media)| is_plain_rtp(media)).find_map(|(at, media)| {
            let offered = formats(media);
            let find = |name: &str| offered.iter().find(|format| is(&format.encoding, name)).cloned();
            let codec = taken.iter().find_map(|codec| find(codec.encoding()))?;
            let dtmf = find(&format!("{DTMF}{}", codec.encoding.split('/').nth(1)?));
            Some((at, media, [codec].into_iter().chain(dtmf).collect()))
        })
    }
}

impl Qos {
    fn of(media: &Media) -> Option<Self> {
        let (desired, current) = (qos_lines(media, "des"), qos_lines(media, "curr"));
        let covers = |direction: &str, way: &str| direction == way || direction == "sendrecv";
        let has = |kind: &str, way: &str| {
            current.iter().any(|line| matches!(&line[..], [own, direction] if own == kind && covers(direction, way)))
        };
        // End to end, the writer can vouch only for what it sends.
        let lacks = |(kind, way): (&str, &str)| {
            let needs = |line: &Vec<String>| matches!(&line[..], [strength, own, direction] if strength == "mandatory" && own == kind && covers(direction, way));
            desired.iter().any(needs) && !has(kind, way)
        };
        let is_reserved = ![("local", "send"), ("local", "recv"), ("e2e", "send")].into_iter().any(lacks);
        Some(Self { is_reserved, is_end_to_end: desired.first()?.iter().any(|word| word == "e2e") })
    }
}

/// An answer that accepts SRTP owes a key (RFC 4568 section 5.1.2), and we have none.
pub(super) fn is_plain_rtp(media: &Media) -> bool {
    ["RTP/AVP", "RTP/AVPF"].iter().any(|plain| media.proto.to_string().eq_ignore_ascii_case(plain))
}

/// The words after `qos` in each such attribute, in lower case.
fn qos_lines(media: &Media, name: &str) -> Vec<Vec<String>> {
    let words = |value: &str| {
        let mut words = value.split_whitespace().map(str::to_ascii_lowercase);
        (words.next()? == "qos").then(|| words.collect())
    };
    values(media, name).filter_map(words).collect()
}

pub(super) fn is(encoding: &str, start: &str) -> bool {
    encoding.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start))
}

pub(super) fn values<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = media.attributes.iter().filter(move |each| each.attribute.eq_ignore_ascii_case(name));
    named.filter_map(|each| each.value.as_deref())
}

/// A format whose encoding is neither given nor known goes by its number.
pub(super) fn formats(media: &Media) -> Vec<Format> {
    let format = |number: &str| {
        let own = |name| values(media, name).find_map(|value| value.strip_prefix(number)?.strip_prefix(' '));
        let encoding =
            own("rtpmap").or(Codec::of_static_type(number).map(Codec::encoding)).unwrap_or(number).trim().into();
        Format { number: number.into(), encoding, parameters: own("fmtp").map(Into::into) }
    };
    media.fmt.split_whitespace().map(format).collect()
}

/// The names and clock rates of a stream's codecs, in capitals. A static payload type other than
/// those of G.711 goes by its number, as it needs no `rtpmap`.
fn codecs(media: &Media) -> Vec<String> {
    let name = |format: Format| match format.number.parse::<u8>() {
        Ok(1..=7 | 9..=34) => format.number,
        _ => format.encoding.split('/').take(2).collect::<Vec<_>>().join("/").to_ascii_uppercase(),
    };
    formats(media).into_iter().filter(|format| !is(&format.encoding, DTMF)).map(name).collect()
}
