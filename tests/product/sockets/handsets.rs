//! The shapes of message that real phones send.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::network::Network;
use super::peer::{PATIENCE, Peer, SUBSCRIBER, header, nonce};
use crate::common::shared;

/// With the peer's own port where the file has 5060.
fn shape(file: &str, peer: &Peer) -> Vec<u8> {
    let bytes = fs::read(shared(&format!("phones/{file}"))).unwrap();
    let body = memchr::memmem::find(&bytes, b"\r\n\r\n").unwrap_or(bytes.len());
    let head = String::from_utf8_lossy(&bytes[..body]).replace(":5060", &format!(":{}", peer.address.port()));
    [head.as_bytes(), &bytes[body..]].concat()
}

#[test]
#[ignore = "needs ../shared"]
fn each_shape_is_shown_and_gets_the_answer_of_its_table() {
    let table = fs::read_to_string(shared("phones/expected.tsv")).unwrap();
    for row in table.lines().skip(1) {
        let [file, count, _, status, _] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let host = if file.starts_with("ipv6") { "[::1]" } else { "127.0.0.1" };
        let network = Network::start(&format!("register --set ipsec=ports --listen {host}:0"));
        let mut peer = Peer::new(network.address, SUBSCRIBER);
        let (bytes, count) = (shape(file, &peer), count.parse::<usize>().unwrap());
        let requests = if bytes.starts_with(b"SIP/2.0") { 0 } else { count };
        let answers: Vec<String> = if String::from_utf8_lossy(&bytes).contains("SIP/2.0/TCP") {
            let mut stream = TcpStream::connect(network.address).unwrap();
            stream.set_read_timeout(Some(PATIENCE)).and(stream.write_all(&bytes)).unwrap();
            let lines = BufReader::new(stream).lines().map(Result::unwrap);
            lines.filter(|line| line.starts_with("SIP/2.0 ")).take(requests).collect()
        } else {
            peer.send(&bytes);
            (0..requests).map(|_| peer.bytes()).map(|answer| String::from_utf8_lossy(&answer).into_owned()).collect()
        };
        if answers.is_empty() {
            peer.ask("OPTIONS", "", 200);
        }
        let judged = network.signal("INT").end();
        let from_phone = judged.each("messages", "from").into_iter().filter(|from| *from != "net").count();
        assert_eq!(from_phone, count + usize::from(answers.is_empty()), "{file}: {judged}");
        assert!(answers.iter().all(|answer| !answer.starts_with("SIP/2.0 400")), "{file}: {judged}");
        assert!(status == "-" || judged.titles().starts_with(&format!("REGISTER, {status} ")), "{file}: {judged}");
        if file == "md5-only-offer.sip" {
            assert!(header(&answers[0], "Security-Server").contains("hmac-md5-96"), "{}", answers[0]);
        }
    }
}

/// The file answers a challenge of its own, which the scenario therefore sends.
#[test]
#[ignore = "needs ../shared"]
fn an_answer_without_qop_is_accepted_and_auts_gets_a_new_challenge() {
    for (file, algorithm, status) in [("digest-no-qop.sip", "MD5", "200"), ("auts-resync.sip", "AKAv1-MD5", "401")] {
        let text = fs::read_to_string(shared(&format!("phones/{file}"))).unwrap();
        let used = text.split("nonce=\"").nth(1).unwrap().split('"').next().unwrap();
        let scenario = format!(
            "format = 1\n[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 'A.1.2'\nheaders.WWW-Authenticate = \
             'Digest realm=\"under.test.com\", nonce=\"{used}\", algorithm={algorithm}, qop=\"auth\"'\n\
             [[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 'A.1.3'\n"
        );
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fixed.toml");
        fs::write(&path, scenario).unwrap();
        let auth = if algorithm == "MD5" { "digest" } else { "aka" };
        let network = Network::with(&format!("--set auth={auth} --set ipsec=off"), &[path.to_str().unwrap()]);
        let mut peer = Peer::new(network.address, SUBSCRIBER);
        peer.ask("REGISTER", "", 401);
        peer.send(shape(file, &peer));
        let answer = peer.text();
        assert!(answer.starts_with(&format!("SIP/2.0 {status} ")), "{file}: {answer}");
        assert!(status == "200" || nonce(&answer) != used);
    }
}

#[test]
fn a_phone_that_registers_again_from_a_new_port_is_served_there() {
    let network = Network::start("register");
    let mut before = Peer::new(network.address, SUBSCRIBER);
    before.register();
    let mut after = Peer::new(network.address, SUBSCRIBER);
    let challenge = after.ask("REGISTER", "", 401);
    assert!(header(&after.answer(&challenge), "Contact").contains(&after.address.to_string()));
    after.ask("SUBSCRIBE", "Event: reg\r\n", 200);
    assert!(after.text().starts_with(&format!("NOTIFY sip:{} ", after.address)));
    network.signal("INT").end().says("NOTIFY");
}
