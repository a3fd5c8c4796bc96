//! The names of headers, parameters and attributes, by what is known of their values.

use crate::sip;

/// How a header's value is read. One that is in no list is masked, but for its parameters' names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HeaderForm {
    Addresses,
    Authentication,
    Via,
    /// A Call-ID or an entity tag, perhaps with parameters.
    Identifier,
    /// Numbers and methods.
    Sequence,
    /// Words of the protocol, each perhaps with parameters.
    Tokens,
    Date,
    Products,
    Warning,
    FreeText,
}

#[rustfmt::skip]
const HEADERS: [(HeaderForm, &str); 10] = [
    (HeaderForm::Addresses, "Route Record-Route Path Service-Route From To Contact Reply-To Refer-To Referred-By \
        Diversion History-Info Remote-Party-ID P-Asserted-Identity P-Preferred-Identity P-Associated-URI \
        P-Called-Party-ID P-Served-User"),
    (HeaderForm::Authentication, "Authorization Proxy-Authorization WWW-Authenticate Proxy-Authenticate \
        Authentication-Info Proxy-Authentication-Info"),
    (HeaderForm::Via, "Via"),
    (HeaderForm::Identifier, "Call-ID In-Reply-To Join Replaces Target-Dialog SIP-ETag SIP-If-Match"),
    (HeaderForm::Sequence, "CSeq RAck RSeq Content-Length Max-Forwards Allow Expires Min-Expires"),
    (HeaderForm::Tokens, "Accept Accept-Contact Accept-Encoding Accept-Language Allow-Events Answer-Mode \
        Cellular-Network-Info Content-Disposition Content-Encoding Content-Language Content-Type Event Feature-Caps \
        Info-Package MIME-Version Min-SE P-Access-Network-Info P-Asserted-Service P-Early-Media \
        P-Last-Access-Network-Info P-Preferred-Service Priority Privacy Proxy-Require Reason Recv-Info Refer-Sub \
        Reject-Contact Request-Disposition Require Retry-After Security-Client Security-Server Security-Verify \
        Session-Expires Subscription-State Supported Unsupported"),
    (HeaderForm::Date, "Date"),
    (HeaderForm::Products, "User-Agent Server"),
    (HeaderForm::Warning, "Warning"),
    (HeaderForm::FreeText, "Subject Organization Identity User-to-User Geolocation Call-Info P-Visited-Network-ID"),
];

pub fn header_form(name: &str) -> Option<HeaderForm> {
    HEADERS.iter().find(|(_, names)| has(names, sip::full_name(name))).map(|(form, _)| *form)
}

/// What a parameter's value is. That of a parameter in no list is masked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ValueForm {
    Number,
    /// A number that is too small to be a telephone's.
    Count,
    /// Words of the protocol, or none.
    Words,
    Host,
    Uri,
    User,
    /// A tag or a branch, which a phone may make from its address.
    Identifier,
    /// A credential or a device's name, which is replaced wherever else it stands too.
    Secret,
}

#[rustfmt::skip]
const PARAMETERS: [(ValueForm, &str); 8] = [
    (ValueForm::Number, "duration expires nc retry-after spi-c spi-s"),
    (ValueForm::Count, "cause counter id index keep limit mp np port-c port-s q rc reg-id rport svn ttl version"),
    (ValueForm::Words, "actor alg algorithm alias application audio automata charset class comp control d-alg d-qop \
        data duplex ealg early-only events explicit extensions handling integrity-protected isfocus language lr \
        mediasec method methods mobility mod network-provided npdi ob party priority privacy prot purpose qop reason \
        refresher regstate require schemes screen sescase sos stale transport type user video \
        +g.3gpp.accesstype +g.3gpp.iari-ref +g.3gpp.icsi-ref +g.3gpp.ps-data-off +sip.rendering"),
    (ValueForm::Host, "maddr phone-context realm received"),
    (ValueForm::Uri, "domain pub-gruu temp-gruu uri"),
    (ValueForm::User, "username"),
    (ValueForm::Identifier, "branch call-id from-tag ftag local-tag remote-tag tag to-tag"),
    (ValueForm::Secret, "+sip.instance auts ck cnonce gr ik nextnonce nonce opaque pn-param pn-prid pn-tok response \
        rinstance rspauth sigcomp-id utran-cell-id-3gpp"),
];

pub fn value_form(name: &str) -> Option<ValueForm> {
    PARAMETERS.iter().find(|(_, names)| has(names, name)).map(|(form, _)| *form)
}

/// Whether an SDP attribute describes only media and codecs.
pub fn is_harmless_attribute(name: &str) -> bool {
    const NAMES: &str = "3ge2ae accept-types accept-wrapped-types acfg conf connection content curr des ecn-capable-rtp \
        extmap fmtp framerate framesize group ice-lite ice-options imageattr inactive max-size maxprate maxptime mid \
        pcfg ptime recvonly rtcp-fb rtcp-mux rtcp-rsize rtcp-xr rtpmap sendonly sendrecv setup silenceSupp tcap";
    has(NAMES, name)
}

/// Whether an attribute of reginfo holds only a state or a count (RFC 3680, 5.4; RFC 5628, 9).
pub fn is_harmless_xml_attribute(name: &str) -> bool {
    has("cseq duration-registered event expires first-cseq lang q retry-after state version", name)
}

/// Whether the words are all of the usual reason phrases.
pub fn is_usual_phrase(phrase: &str) -> bool {
    static WORDS: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
        let mut phrases: Vec<_> = (100..700).map(sip::reason_phrase).collect();
        phrases.dedup();
        phrases.join(" ").replace(['/', '-'], " ") + " in is a leg timeout canceled cancelled invalid registered"
    });
    phrase.split([' ', '/', '-']).all(|word| word.is_empty() || has(&WORDS, word))
}

/// Whether it reads as a name that a programmer chose, and not as a number or an encoded value.
pub fn is_name(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte);
    text.len() <= 48 && text.bytes().all(is_plain) && text.bytes().filter(u8::is_ascii_digit).count() <= 4
}

/// Whether it is a count, a port or an SPI, which have at most 32 bits.
pub fn is_number(text: &str) -> bool {
    text.len() <= 10 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'.')
}

/// Whether it is made as the protocol's own words are: no free text, and no long number.
pub fn is_protocol_words(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"!%*+,-./:_".contains(&byte);
    text.split(", ").all(|word| word.bytes().all(is_plain))
        && text.split(|c: char| !c.is_ascii_hexdigit()).all(|run| run.len() <= 7)
        && text.split(',').all(|word| word.bytes().filter(u8::is_ascii_digit).count() <= 8)
}

/// Whether it is one word of a date (RFC 3261, 20.17).
pub fn is_date_word(word: &str) -> bool {
    has("Mon Tue Wed Thu Fri Sat Sun Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec GMT", word)
        || word.split(':').all(|part| part.len() <= 4 && part.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Whether it is written as people's names are run together, which the protocol's words are not.
pub fn is_camel_case(text: &str) -> bool {
    text.as_bytes().windows(2).any(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
}

fn has(names: &str, name: &str) -> bool {
    names.split_ascii_whitespace().any(|known| known.eq_ignore_ascii_case(name))
}
