//! What comes unasked is shown with its cause, and fails nothing.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use super::network::Network;
use super::peer::{PATIENCE, Peer, SUBSCRIBER};

const OTHER_PEER: &str = "sip:100@elsewhere.example";
/// It names a state that nobody has.
const BROKEN_SIGCOMP: &[u8] = b"\xf9\x01\x02\x03\x04\x05\x06";

fn send_junk(peer: &Peer) {
    for junk in
        [&b"hello"[..], b"", b"\r\n\r\n", b"\x00\x01\x00\x00\x21\x12\xa4\x42stun-request", b"SIP/2.0 200 OK\r\n\r\n"]
    {
        peer.send(junk);
    }
    peer.send(BROKEN_SIGCOMP);
    // RFC 4077, 3.1: a NACK of version 1, for STATE_NOT_FOUND.
    assert!(peer.bytes().starts_with(b"\xf8\x00\x01\x01"));
}

#[test]
fn junk_and_stray_requests_before_and_during_a_run_fail_nothing() {
    let network = Network::start("register");
    let (mut phone, mut other) = (Peer::new(network.address, SUBSCRIBER), Peer::new(network.address, OTHER_PEER));
    send_junk(&other);
    other.ask("OPTIONS", "", 200);
    other.ask("INVITE", "", 403);
    phone.ask("OPTIONS", "", 200);
    let challenge = phone.ask("REGISTER", "", 401);
    send_junk(&phone);
    phone.ask("OPTIONS", "", 200);
    phone.ask("DANCE", "", 501);
    let mut other = Peer::new(network.address, OTHER_PEER);
    other.ask("REGISTER", "", 403);
    phone.answer(&challenge);
    phone.ask("PUBLISH", "Event: presence\r\n", 200);
    phone.ask("SUBSCRIBE", "Event: presence\r\n", 489);
    let judged = network.end();
    judged.ends(0).says("it begins `hello`").says("it is STUN").says("STATE_NOT_FOUND").says("keep-alive");
    judged
        .says("it answers no request of ours")
        .says("not from the phone under test")
        .says("not part of the procedure");
}

#[test]
fn a_connection_gets_its_pong_and_is_read_on_after_junk() {
    let network = Network::start("register");
    let mut stream = TcpStream::connect(network.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut answer = [0; 12];
    stream.write_all(b"\r\n\r\n").and(stream.read_exact(&mut answer[..2])).unwrap();
    assert_eq!(&answer[..2], b"\r\n");
    let options = Peer::new(network.address, OTHER_PEER).request("OPTIONS", "").replace("UDP", "TCP");
    stream.write_all(format!("GET / HTTP/1.1\r\n\r\n{options}{}", &options[..40]).as_bytes()).unwrap();
    stream.read_exact(&mut answer).and(stream.shutdown(Shutdown::Write)).unwrap();
    assert_eq!(&answer, b"SIP/2.0 200 ");
    Peer::new(network.address, SUBSCRIBER).register();
    network.end().ends(0).says("not the start of a SIP message").says("the stream ended before");
}

#[test]
fn someone_else_s_register_does_not_keep_the_subscriber_out() {
    let network = Network::start("register");
    let mut other = Peer::new(network.address, OTHER_PEER);
    other.ask("REGISTER", "", 401);
    let mut phone = Peer::new(network.address, SUBSCRIBER);
    let challenge = phone.ask("REGISTER", "", 401);
    other.ask("REGISTER", "", 403);
    phone.answer(&challenge);
    network.end().ends(0);
}
