//! Texts that are nothing like SIP, which must still fit the peer's memory and cycles.

use super::*;
use crate::base::rng::Rng;
use crate::sigcomp::Decompressor;

fn job(message: &[u8], program: Program, peer: Params) -> Job<'_> {
    let (carrier, ours) = (Carrier::Datagram, Params::default());
    Job {
        message,
        program,
        sharing: false,
        carrier,
        peer,
        ours,
        feedback: None,
        base: None,
        shared: None,
        state_length: 900,
        taken: &[],
    }
}

fn texts() -> Vec<Vec<u8>> {
    let mut rng = Rng::new(3, 0);
    let dictionary = StateItem::sip_dictionary().value();
    vec![
        Vec::new(),
        vec![0],
        (0..=255).collect(),
        vec![b'a'; 9000],
        b"ab\r\n".repeat(700),
        rng.bytes::<500>().to_vec(),
        rng.token(700).into_bytes(),
        dictionary[..1200].to_vec(),
        dictionary[2600..3700].repeat(6),
    ]
}

#[test]
fn any_text_comes_back_from_an_upload_and_from_the_state_that_it_saved() {
    for (text, dms) in texts().iter().flat_map(|text| [(text, 2048), (text, 8192)]) {
        for (program, sharing) in [(Program::Lz, false), (Program::Lz, true), (Program::Deflate, false)] {
            let mut peer = Decompressor::new("peer", Params { dms, ..Params::default() });
            let mut base: Option<std::sync::Arc<StateItem>> = None;
            for _ in 0..2 {
                let case = format!("{program}, {} bytes, dms {dms}, {base:?}", text.len());
                let job = Job { sharing, base: base.as_deref(), ..job(text, program, peer.params()) };
                // What hardly compresses leaves a small memory no room, and then there is no message.
                let Some(message) = job.compress() else {
                    assert!(dms == 2048 && text.len() > 1000, "{case}");
                    break;
                };
                let run = peer.decompress(&message, Carrier::Datagram);
                assert!(run.output() == Some(text), "{case}: {:?}", run.failure());
                assert_eq!(Program::of(&run.replay), Some(program));
                peer.grant(&run, Some("peer"));
                base = run.result.unwrap().created().next().map(|(item, _)| item.clone());
            }
        }
    }
}

#[test]
fn the_longest_message_fits_the_least_memory_if_it_compresses() {
    let (text, params) = (b"SIP/2.0 200 OK\r\n".repeat(4096), Params::default());
    let message = job(&text, Program::Lz, params).compress().unwrap();
    assert!(Decompressor::new("peer", params).decompress(&message, Carrier::Datagram).output() == Some(&text));
}

#[test]
fn our_deflate_is_read_by_another_inflater() {
    for text in texts() {
        let message = job(&text, Program::Deflate, Params::default()).compress().unwrap();
        let (block, mut inflated) = (&Header::parse(&message).unwrap().input[1..], Vec::new());
        std::io::Read::read_to_end(&mut flate2::read::DeflateDecoder::new(block), &mut inflated).unwrap();
        assert!(inflated == text);
    }
}

#[test]
fn uncompressed_is_the_header_of_rfc_4896() {
    let message = job(b"hi", Program::Uncompressed, Params::default()).compress().unwrap();
    assert_eq!(hex::encode(message), "f800a11c01860922860116f9236869");
}
