//! The program in a pseudo-terminal: press keys, and wait for what the screen says.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};

use crate::common::PROGRAM;

/// Reached only when a test fails.
const PATIENCE: Duration = Duration::from_secs(60);

pub const ESC: &str = "\x1b";
pub const ENTER: &str = "\r";
pub const DOWN: &str = "\x1b[B";
pub const END: &str = "\x1b[F";

pub struct Pty {
    master: Box<dyn MasterPty + Send>,
    child: Box<dyn Child + Send + Sync>,
    keyboard: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    parser: vt100::Parser,
    /// Every byte that the program wrote.
    pub written: Vec<u8>,
    home: PathBuf,
    _own_home: Option<tempfile::TempDir>,
}

impl Pty {
    /// At 80x24, in an empty folder that is also its state and configuration folder.
    pub fn start(args: &[&str]) -> Self {
        Self::sized(args, (80, 24))
    }

    pub fn sized(args: &[&str], size: (u16, u16)) -> Self {
        let home = tempfile::tempdir().unwrap();
        let mut pty = Self::start_in(home.path(), args, &[], size);
        pty._own_home = Some(home);
        pty
    }

    pub fn start_in(home: &Path, args: &[&str], env: &[(&str, &str)], (cols, rows): (u16, u16)) -> Self {
        let pair = native_pty_system().openpty(PtySize { rows, cols, ..Default::default() }).unwrap();
        let mut command = CommandBuilder::new(PROGRAM);
        command.args(args);
        command.cwd(home);
        for name in ["NO_COLOR", "COLORFGBG", "VISUAL", "EDITOR", "DISPLAY", "WAYLAND_DISPLAY", "SSH_TTY"] {
            command.env_remove(name);
        }
        command.env("TERM", "xterm-256color");
        command.env("XDG_STATE_HOME", home);
        command.env("XDG_CONFIG_HOME", home);
        env.iter().for_each(|(name, value)| command.env(name, value));
        let child = pair.slave.spawn_command(command).unwrap();
        let (mut reader, keyboard) = (pair.master.try_clone_reader().unwrap(), pair.master.take_writer().unwrap());
        let (sender, output) = mpsc::channel();
        thread::spawn(move || {
            let mut buffer = [0; 1 << 16];
            while reader.read(&mut buffer).is_ok_and(|count| count > 0 && sender.send(buffer[..count].to_vec()).is_ok())
            {
            }
        });
        let parser = vt100::Parser::new(rows.try_into().unwrap(), cols.try_into().unwrap(), 0);
        Self {
            master: pair.master,
            child,
            keyboard,
            output,
            parser,
            written: Vec::new(),
            home: home.to_owned(),
            _own_home: None,
        }
    }

    /// The folder in which the program runs.
    pub fn home(&self) -> &Path {
        &self.home
    }

    pub fn id(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    /// Types. After [`ESC`], wait for something before typing again, or the two read as alt.
    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).and_then(|()| self.keyboard.flush()).unwrap();
        self
    }

    pub fn paste(&mut self, text: &str) -> &mut Self {
        self.press(&format!("\x1b[200~{text}\x1b[201~"))
    }

    pub fn resize(&mut self, (cols, rows): (u16, u16)) -> &mut Self {
        self.parser.screen_mut().set_size(rows.try_into().unwrap(), cols.try_into().unwrap());
        self.master.resize(PtySize { rows, cols, ..Default::default() }).unwrap();
        self
    }

    pub fn screen(&self) -> &vt100::Screen {
        self.parser.screen()
    }

    pub fn text(&self) -> String {
        self.screen().rows(0, u16::MAX).collect::<Vec<_>>().join("\n")
    }

    pub fn wait_for(&mut self, text: &str) -> &mut Self {
        self.wait_until(text, |pty| pty.text().contains(text))
    }

    /// Where a session with `--listen` waits for the phone.
    pub fn listening_on(&mut self) -> SocketAddr {
        let text = self.wait_for("UDP and TCP").text();
        text.split("listening on ").nth(1).unwrap().split(',').next().unwrap().parse().unwrap()
    }

    pub fn wait_until(&mut self, what: &str, seen: impl Fn(&Self) -> bool) -> &mut Self {
        let deadline = Instant::now() + PATIENCE;
        while !seen(self) {
            assert!(self.read(deadline).is_ok(), "the screen never showed {what:?}:\n{}", self.text());
        }
        self
    }

    fn read(&mut self, deadline: Instant) -> Result<(), RecvTimeoutError> {
        let bytes = self.output.recv_timeout(deadline.saturating_duration_since(Instant::now()))?;
        self.parser.process(&bytes);
        self.written.extend(bytes);
        Ok(())
    }

    /// Whether the terminal is as a shell would want it.
    pub fn is_given_back(&self) -> bool {
        let screen = self.screen();
        let mouse = screen.mouse_protocol_mode() != vt100::MouseProtocolMode::None;
        #[cfg(unix)]
        if self.master.get_termios().is_some_and(|modes| !format!("{:?}", modes.local_flags).contains("ICANON")) {
            return false;
        }
        !(screen.alternate_screen() || screen.hide_cursor() || screen.bracketed_paste() || mouse)
    }

    /// Waits for the program to end, checks that it gave the terminal back, and gives its exit code.
    pub fn ended(&mut self) -> u32 {
        let deadline = Instant::now() + PATIENCE;
        while let Ok(()) = self.read(deadline) {}
        assert!(Instant::now() < deadline, "it did not end:\n{}", self.text());
        assert!(self.is_given_back(), "the terminal was not given back");
        self.child.wait().unwrap().exit_code()
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}
