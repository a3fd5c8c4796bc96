//! Captures for the benchmark of `decode`.

use std::net::{Ipv4Addr, SocketAddr};

use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::journal::{Entry, Journal, Message, Party, Record};
use crate::report::{self, Format};
pub use crate::sigcomp::endpoint::exchange::compressed;
use crate::sip;

/// A call's messages, each with whether the phone sends it.
pub type Call = Vec<(bool, Vec<u8>)>;

/// The call as the phone with this number makes it: with its own name, Call-IDs, branches and `sigcomp-id`.
pub fn call_of(phone: usize, call: &Call) -> Call {
    let own = |(from_ue, bytes): &(bool, Vec<u8>)| {
        let text = String::from_utf8_lossy(bytes)
            // The flows put a space before the colon, which sngrep does not read.
            .replace(" : ", ": ")
            .replace("UEa1", &format!("UE{phone}"))
            .replace("Call-ID: ", &format!("Call-ID: {phone}-"))
            .replace(sip::BRANCH_COOKIE, &format!("{}{phone}-", sip::BRANCH_COOKIE))
            .replace("urn:uuid:", &format!("urn:uuid:{phone:x}"));
        (*from_ue, sip::Message::parse(text).with_content_length().bytes().to_vec())
    };
    call.iter().map(own).collect()
}

/// A pcap of the first `count` messages of these calls, each call from a phone of its own to one P-CSCF.
pub fn pcap<'a>(calls: impl Iterator<Item = &'a Call>, count: usize) -> Vec<u8> {
    let host = |number: u32| SocketAddr::from((Ipv4Addr::from_bits(0x0a00_0000 + number), sip::DEFAULT_PORT));
    let messages = (2..).zip(calls).flat_map(|(phone, call)| call.iter().map(move |message| (phone, message)));
    let mut journal = Journal::default();
    for (milliseconds, (phone, (from_ue, bytes))) in (0..).zip(messages.take(count)) {
        let up = Flow { transport: Transport::Udp, src: host(phone), dst: host(1) };
        let (flow, from) = if *from_ue { (up, Party::Ue) } else { (up.reversed(), Party::Net) };
        let record = Record::Message(Message::new(flow, from, &bytes[..]).into());
        journal.push(Entry { time: Time::ZERO + std::time::Duration::from_millis(milliseconds), record });
    }
    report::render(Format::Pcap, &[&journal]).expect("every message fits in a frame")
}
