//! A small phone with SIP Digest over UDP, whose every message the test orders.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use md5::{Digest, Md5};

/// Reached only when a test fails.
pub const PATIENCE: Duration = Duration::from_secs(30);
pub const SUBSCRIBER: &str = "sip:UEa1_public_1@under.test.com";

pub struct Peer {
    socket: UdpSocket,
    pub address: SocketAddr,
    identity: &'static str,
    cseq: u32,
}

pub fn header<'a>(message: &'a str, name: &str) -> &'a str {
    let value = message.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    value.unwrap_or_else(|| panic!("no {name} in:\n{message}"))
}

pub fn nonce(challenge: &str) -> &str {
    header(challenge, "WWW-Authenticate").split("nonce=\"").nth(1).unwrap().split('"').next().unwrap()
}

impl Peer {
    pub fn new(pcscf: SocketAddr, identity: &'static str) -> Self {
        let socket = UdpSocket::bind(if pcscf.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
        socket.connect(pcscf).and(socket.set_read_timeout(Some(PATIENCE))).unwrap();
        Self { address: socket.local_addr().unwrap(), socket, identity, cseq: 0 }
    }

    pub fn send(&self, bytes: impl AsRef<[u8]>) {
        self.socket.send(bytes.as_ref()).unwrap();
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut buffer = vec![0; 1 << 16];
        let length = self.socket.recv(&mut buffer).expect("an answer");
        buffer[..length].to_vec()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    /// `more` is whole header lines.
    pub fn request(&mut self, method: &str, more: &str) -> String {
        self.cseq += 1;
        let Self { address, identity, cseq, .. } = self;
        let port = address.port();
        format!(
            "{method} sip:under.test.com SIP/2.0\r\nVia: SIP/2.0/UDP {address};branch=z9hG4bK{port}-{cseq};rport\r\n\
             Max-Forwards: 70\r\nFrom: <{identity}>;tag={port}\r\nTo: <{identity}>\r\nCall-ID: {method}-{port}\r\n\
             CSeq: {cseq} {method}\r\nContact: <sip:{address}>\r\n{more}Content-Length: 0\r\n\r\n"
        )
    }

    /// Sends a request, whose answer must have this status.
    #[track_caller]
    pub fn ask(&mut self, method: &str, more: &str, status: u16) -> String {
        let request = self.request(method, more);
        self.send(request);
        let answer = self.text();
        assert!(answer.starts_with(&format!("SIP/2.0 {status} ")), "{method} got:\n{answer}");
        answer
    }

    #[track_caller]
    pub fn answer(&mut self, challenge: &str) -> String {
        let md5 = |text: &str| hex::encode(Md5::digest(text));
        let (nonce, user) = (nonce(challenge), "UEa1_private@under.test.com");
        let (secret, request) = (md5(&format!("{user}:under.test.com:secret")), md5("REGISTER:sip:under.test.com"));
        let response = md5(&format!("{secret}:{nonce}:00000001:c:auth:{request}"));
        let opaque = challenge.split("opaque=\"").nth(1).and_then(|rest| rest.split('"').next());
        let opaque = opaque.map(|value| format!("opaque=\"{value}\", ")).unwrap_or_default();
        let credentials = format!(
            "Authorization: Digest username=\"{user}\", realm=\"under.test.com\", uri=\"sip:under.test.com\", \
             nonce=\"{nonce}\", qop=auth, nc=00000001, cnonce=\"c\", {opaque}response=\"{response}\"\r\n"
        );
        self.ask("REGISTER", &credentials, 200)
    }

    #[track_caller]
    pub fn register(&mut self) -> String {
        let challenge = self.ask("REGISTER", "", 401);
        self.answer(&challenge)
    }
}
