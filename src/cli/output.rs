//! Standard output and standard error, either of which may be full or closed.

use std::io::{self, Write};

/// Writes a result. A closed pipe is no error, so that it cannot hide a verdict's exit code.
pub fn print(bytes: &[u8]) -> Result<(), String> {
    match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}"))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error. If that fails there is nobody left to tell.
pub fn say(line: &str) {
    _ = writeln!(io::stderr(), "{line}");
}
