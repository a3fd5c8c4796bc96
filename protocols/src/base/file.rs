//! Reading text files as people save them, and writing files whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

/// The largest scenario, profile, keymap or assembly file.
pub const MAX_TEXT: u64 = 4 << 20;

/// Reads a whole file of at most `limit` bytes. The error names the file.
pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > limit {
        return Err(format!("{} is larger than the limit of {limit} bytes", path.display()));
    }
    Ok(bytes)
}

/// Reads a text file with [`decode_text`].
pub fn read_text(path: &Path) -> Result<String, String> {
    decode_text(&read(path, MAX_TEXT)?).map_err(|cause| format!("{}: {cause}", path.display()))
}

/// UTF-8 or UTF-16, with or without a BOM, as text whose lines end in LF.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    Ok(unicode(bytes)?.replace("\r\n", "\n").replace('\r', "\n"))
}

/// As [`decode_text`], with the line ends as they are.
pub fn unicode(bytes: &[u8]) -> Result<String, String> {
    let text = match utf16_order(bytes) {
        Some(unit) => utf16(bytes, unit)?,
        None => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = 1 + bytes[..error.valid_up_to()].iter().filter(|&&b| b == b'\n').count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// How two bytes make a unit, if the text begins as UTF-16 does.
pub fn utf16_order(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, _, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, _, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>());
    text.ok().filter(|_| odd.is_empty()).ok_or_else(|| "the file starts as UTF-16 but is not".to_owned())
}

/// Replaces the file in one step, so that a failure leaves the old one. The error names the file.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), String> {
    replace(path, bytes).map_err(|error| format!("cannot write {}: {error}", path.display()))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe, such as /dev/stdout, must be written to and never replaced.
    if existing.as_ref().is_some_and(|meta| !meta.is_file()) {
        return fs::write(path, bytes);
    }
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::metadata(folder)?;
    let mut file = tempfile::Builder::new().make_in(folder, |name| File::create_new(name))?;
    if let Some(meta) = existing {
        file.as_file().set_permissions(meta.permissions())?;
    }
    file.as_file_mut().write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failed| failed.error)
}

/// A name as part of a file's name on any system. Different names stay different.
pub fn portable_name(name: &str) -> String {
    let keeps = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    name.bytes().map(|byte| if keeps(byte) { char::from(byte).into() } else { format!("%{byte:02X}") }).collect()
}

/// Where journals, sequence numbers and crafted messages are kept between runs.
pub fn state_dir() -> Option<PathBuf> {
    user_dir("XDG_STATE_HOME", dirs::state_dir().or_else(dirs::data_local_dir))
}

/// Where the user's own settings are.
pub fn config_dir() -> Option<PathBuf> {
    user_dir("XDG_CONFIG_HOME", dirs::config_dir())
}

/// The XDG variables count on every system, so that one setting moves our files anywhere.
fn user_dir(variable: &str, default: Option<PathBuf>) -> Option<PathBuf> {
    let chosen = std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from);
    Some(chosen.or(default)?.join("sigladder"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let le: Vec<u8> = "\u{feff}a = \"é\"\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let be: Vec<u8> = "\u{feff}a = \"é\"\r\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [&le[..], &le[2..], &be[..], &be[2..], "\u{feff}a = \"é\"\r\n".as_bytes()] {
            assert_eq!(decode_text(bytes).unwrap(), "a = \"é\"\n");
        }
        assert_eq!(decode_text(b"a\n\xe9").unwrap_err(), "line 2 is not UTF-8; save the file as UTF-8");
    }

    #[test]
    fn a_write_replaces_the_file_and_leaves_nothing_beside_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a");
        write_whole(&path, b"old").unwrap();
        write_whole(&path, b"new").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
