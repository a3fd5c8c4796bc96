//! The file of `--log`.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::output::say;

/// Dropping it warns if the log is not whole. By then the screen has been given back.
pub struct Log(Arc<LogFile>);

struct LogFile {
    file: File,
    name: String,
    error: OnceLock<io::Error>,
}

impl Log {
    pub fn start(path: &Path) -> Result<Self, String> {
        let name = path.display().to_string();
        let file = File::create(path).map_err(|error| format!("cannot write the log {name}: {error}"))?;
        let file = Arc::new(LogFile { file, name, error: OnceLock::new() });
        let subscriber = tracing_subscriber::fmt().with_writer(Arc::clone(&file)).with_max_level(tracing::Level::DEBUG);
        subscriber.try_init().map_err(|error| format!("cannot start the log: {error}"))?;
        Ok(Self(file))
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        if let Some(error) = self.0.error.get() {
            say(&format!("warning: cannot write the log {}: {error}", self.0.name));
        }
    }
}

/// After a failure nothing more is written, so that the file stays a true beginning.
impl Write for &LogFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.error.get().is_none()
            && let Err(error) = (&self.file).write_all(bytes)
        {
            _ = self.error.set(error);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
