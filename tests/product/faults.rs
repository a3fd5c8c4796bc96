//! `compress --fault`: each fault breaks what it says, at a decompressor that knows nothing of it.

use crate::compress::{compress, example, received};

#[test]
fn a_fault_of_sip_is_compressed_soundly() {
    let lines = compress(&example()[..1], &[], &["--fault=wrong-content-length"]);
    let sip = hex::decode(received(&lines, "ue", &[])[0]["output"].as_str().unwrap()).unwrap();
    assert!(sip.starts_with(b"REGISTER ") && !sip.ends_with(b"Content-Length: 0\r\n\r\n"));
}
