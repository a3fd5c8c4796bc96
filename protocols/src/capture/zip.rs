//! The capture or log in a zip file.

use std::io::{self, Cursor, Read};
use std::ops::Range;

use flate2::Crc;
use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive};

use super::input::Input;
use super::{frames, unread};

pub const MAGIC: &[u8] = b"PK\x03\x04";
/// The largest zip file. Its directory is at its end, so it is held in memory.
const MAX_ZIP: u64 = 1 << 30;
/// So many of its files are looked at.
const MAX_MEMBERS: usize = 1024;
/// So much of a file that is no capture is searched for SIP.
const SEARCHED: usize = 1 << 20;

struct Member {
    data: Range<usize>,
    method: CompressionMethod,
    crc: u32,
}

impl Member {
    fn reader(&self, data: impl io::BufRead + Send + 'static) -> Box<dyn Read + Send> {
        let plain: Box<dyn Read + Send> =
            if self.method == CompressionMethod::STORE { Box::new(data) } else { Box::new(DeflateDecoder::new(data)) };
        Box::new(Checked { plain, crc: Crc::new(), expected: self.crc })
    }

    /// Captures come first, then what has SIP in it.
    fn rank(&self, zip: &[u8]) -> u8 {
        let data = &zip[self.data.clone()];
        let mut input = Input::new(self.reader(Cursor::new(data[..data.len().min(SEARCHED)].to_vec())));
        if frames::is_capture(input.peek(4)) { 0 } else { 1 + u8::from(!unread::holds_sip(input.peek(SEARCHED))) }
    }
}

/// The bytes of the likeliest file inside, and a warning if there are others.
pub fn open(zip: impl Read) -> Result<(Box<dyn Read + Send>, Option<String>), String> {
    const UNZIP: &str = "`unzip -p FILE NAME | sigladder decode -`";
    let mut bytes = Vec::new();
    zip.take(MAX_ZIP + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_ZIP {
        return Err(format!("it is a zip file above the limit of {MAX_ZIP} bytes; read it with {UNZIP}"));
    }
    let members = members(&bytes).map_err(|cause| format!("it is a zip file, but {cause}; try {UNZIP}"))?;
    let best = members.iter().enumerate().min_by_key(|(_, member)| member.rank(&bytes));
    let (place, member) = best.ok_or("it is a zip file with nothing in it")?;
    let (number, count) = (place + 1, members.len());
    let warning = format!("only file {number} of the {count} in the zip is read; read another with {UNZIP}");
    bytes.truncate(member.data.end);
    let mut data = Cursor::new(bytes);
    data.set_position(member.data.start as u64);
    Ok((member.reader(data), (count > 1).then_some(warning)))
}

fn members(zip: &[u8]) -> Result<Vec<Member>, String> {
    let damaged = |error: rawzip::Error| format!("cut short or damaged ({error})");
    let archive = ZipArchive::from_slice(zip).map_err(damaged)?;
    let (mut entries, mut members) = (archive.entries(), Vec::new());
    while members.len() < MAX_MEMBERS
        && let Some(entry) = entries.next_entry().map_err(damaged)?
    {
        let method = entry.compression_method();
        // The Finder adds a file of attributes for each real one.
        if entry.is_dir() || entry.file_path().as_ref().starts_with(b"__MACOSX/") {
            continue;
        } else if entry.flags().is_encrypted() {
            return Err("it has a password".into());
        } else if ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method) {
            return Err("it is not compressed with Deflate".into());
        }
        let (start, end) = archive.get_entry(entry.wayfinder()).map_err(damaged)?.compressed_data_range();
        members.push(Member { data: start as usize..end as usize, method, crc: entry.crc32() });
    }
    Ok(members)
}

struct Checked {
    plain: Box<dyn Read + Send>,
    crc: Crc,
    expected: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.plain.read(buffer)?;
        self.crc.update(&buffer[..length]);
        if length == 0 && !buffer.is_empty() && self.crc.sum() != self.expected {
            return Err(io::Error::other("the zip file is damaged, as its checksum is wrong"));
        }
        Ok(length)
    }
}
