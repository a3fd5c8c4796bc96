//! Keeps true the parts of the manual that are made from the product. With `INSTA_UPDATE=always`,
//! as for snapshots, a test rewrites its part.

use std::{env, fs};

pub fn read(page: &str) -> String {
    super::file::read_text(&super::in_repository(page)).unwrap()
}

/// Checks what stands between two `<!-- marker -->` lines of a page.
pub fn keep(page: &str, marker: &str, wanted: &str) {
    let (text, marker) = (read(page), format!("<!-- {marker} -->\n"));
    let [before, found, after] = text.split(&marker).collect::<Vec<_>>()[..] else {
        panic!("{page} needs {marker} twice")
    };
    if env::var("INSTA_UPDATE").is_ok_and(|update| update == "always") {
        return fs::write(super::in_repository(page), [before, wanted, after].join(&marker)).unwrap();
    }
    assert!(
        found == wanted,
        "{page} is out of date; run this test with INSTA_UPDATE=always. It should have:\n{wanted}"
    );
}
