//! The bytes of a file or a pipe, unzipped if need be, with a look ahead.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
/// How much is asked of the source at a time.
const CHUNK: usize = 64 << 10;

pub struct Input {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
    error: Option<io::Error>,
    taken: Arc<AtomicU64>,
}

impl Input {
    pub fn new(source: impl Read + Send + 'static) -> Self {
        let taken = Arc::default();
        Self::plain(Box::new(Counted { source, taken: Arc::clone(&taken) }), taken).gunzipped()
    }

    fn gunzipped(mut self) -> Self {
        if self.peek(GZIP_MAGIC.len()) != GZIP_MAGIC {
            return self;
        }
        let taken = self.taken();
        Self::plain(Box::new(MultiGzDecoder::new(self.into_read())), taken)
    }

    fn plain(source: Box<dyn Read + Send>, taken: Arc<AtomicU64>) -> Self {
        Self { source, buffer: Vec::new(), start: 0, end: 0, offset: 0, ended: false, error: None, taken }
    }

    /// The next `wanted` bytes, or fewer if the input ends before them.
    pub fn peek(&mut self, wanted: usize) -> &[u8] {
        while self.end - self.start < wanted && !self.ended {
            self.fill();
        }
        &self.buffer[self.start..self.end.min(self.start + wanted)]
    }

    /// As [`Self::peek`], and moves past them.
    pub fn take(&mut self, wanted: usize) -> &[u8] {
        let length = self.peek(wanted).len();
        self.start += length;
        self.offset += length as u64;
        &self.buffer[self.start - length..self.start]
    }

    fn fill(&mut self) {
        // Moving only when half is spent keeps a long look ahead from costing a copy for each read.
        if self.start >= self.end - self.start {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        self.buffer.resize(self.buffer.len().max(self.end + CHUNK), 0);
        match self.source.read(&mut self.buffer[self.end..]) {
            Ok(0) => self.ended = true,
            Ok(length) => self.end += length,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => (self.ended, self.error) = (true, Some(error)),
        }
    }

    /// Where the next byte is, counted after unzipping.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// How much of the source has been read, counted before unzipping.
    pub fn taken(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.taken)
    }

    /// Why the input ended early, once.
    pub fn take_error(&mut self) -> Option<io::Error> {
        self.error.take()
    }

    pub fn into_read(mut self) -> impl Read + Send {
        self.buffer.truncate(self.end);
        self.buffer.drain(..self.start);
        Cursor::new(self.buffer).chain(self.source)
    }
}

struct Counted<R> {
    source: R,
    taken: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.taken.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}
