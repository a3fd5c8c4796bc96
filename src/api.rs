//! The library's public types.

use crate::sip::Message;

/// A SIP message that keeps its bytes, however malformed they are.
///
/// ```
/// use sigladder::SipMessage;
///
/// let bytes = b"OPTIONS sip:a@example.com SIP/2.0\r\ni: 1@host\r\nMax-Forwards: 300\r\n\r\n";
/// let message = SipMessage::parse(bytes);
/// assert_eq!(message.bytes(), bytes);
/// assert_eq!(message.header("Call-ID"), Some("1@host"));
/// assert_eq!(message.diagnostics(), ["Max-Forwards: `300` must be a number from 0 to 255"]);
///
/// let typed = rsip::SipMessage::try_from(&message)?;
/// assert!(typed.is_request());
/// assert_eq!(SipMessage::from(typed).header("Call-ID"), Some("1@host"));
/// # Ok::<(), rsip::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SipMessage(Message);

impl SipMessage {
    /// Reads one datagram. It never fails: what is wrong is in [`Self::diagnostics`].
    pub fn parse(bytes: impl AsRef<[u8]>) -> Self {
        Self(Message::parse(bytes))
    }

    /// Exactly the bytes that were parsed.
    pub fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    /// The value of the first header of this name, in any case, long or compact. Folding reads as
    /// spaces, and a byte that is not UTF-8 as `?`.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.header(name)
    }

    /// The syntax errors, each starting with the header or part at fault. The wording may change.
    pub fn diagnostics(&self) -> Vec<String> {
        self.0.diagnostics().iter().map(ToString::to_string).collect()
    }
}

impl From<rsip::SipMessage> for SipMessage {
    fn from(message: rsip::SipMessage) -> Self {
        // rsip prints a body as text, which would spoil a binary one, and its own identifiers
        // as reason phrases.
        let (start, headers, body) = match &message {
            rsip::SipMessage::Request(request) => {
                (format!("{} {} {}", request.method, request.uri, request.version), &request.headers, &request.body)
            }
            rsip::SipMessage::Response(response) => {
                let reason = match &response.status_code {
                    rsip::StatusCode::Other(_, reason) => reason.clone(),
                    known => crate::sip::reason_phrase(known.code()),
                };
                (
                    format!("{} {} {reason}", response.version, response.status_code.code()),
                    &response.headers,
                    &response.body,
                )
            }
        };
        let head = headers.iter().fold(start, |head, header| format!("{head}\r\n{header}"));
        Self::parse([head.as_bytes(), b"\r\n\r\n", body].concat())
    }
}

/// Fails where rsip's stricter parser does, as on an IPv6 host in the Request-URI.
impl TryFrom<&SipMessage> for rsip::SipMessage {
    type Error = rsip::Error;

    fn try_from(message: &SipMessage) -> Result<Self, Self::Error> {
        Self::try_from(&message.bytes()[..message.0.body_span().end])
    }
}
