//! Taking the terminal, and giving it back on every exit: an error, a panic, a signal, a
//! suspension or another program's turn.

mod input;
mod signals;

use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fs, panic};

use crossterm::event::{self, KeyEvent, MouseEvent};
use crossterm::{cursor, execute, style, terminal};
use ratatui::Frame;
use ratatui::backend::CrosstermBackend;

use self::input::Reader;
use self::signals::{Signal, Signals};
use super::settings::Settings;
use super::theme::Theme;
use crate::base::file;

static TAKEN: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    Key(KeyEvent),
    Mouse(MouseEvent),
    Paste(String),
    /// The size changed, or the program was resumed.
    Redraw,
    /// A signal asks the program to end, or the terminal has gone.
    Stop,
}

pub struct Terminal {
    /// Never dropped: ratatui would then write to a terminal that may have gone, and panic.
    screen: ManuallyDrop<ratatui::Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    reader: Reader,
    signals: Signals,
    mouse: bool,
    stopping: bool,
}

/// Runs a screen's loop on this thread.
pub fn block_on<T>(screen: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| format!("cannot start: {error}"))?.block_on(screen)
}

/// Refuses where there is no terminal. `instead` is the command that does the job without one.
pub fn require(instead: &str) -> Result<(), String> {
    if io::stdout().is_terminal() && env::var_os("TERM").is_none_or(|name| name != "dumb") {
        return Ok(());
    }
    Err(missing(instead))
}

fn missing(instead: &str) -> String {
    format!("this command needs a terminal; without one, use `{instead}`")
}

impl Terminal {
    /// Takes the terminal. Call it inside [`block_on`].
    pub fn open(settings: &Settings, instead: &str) -> Result<Self, String> {
        static HOOK: Once = Once::new();
        require(instead)?;
        HOOK.call_once(|| {
            let report = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                give_back();
                report(info);
            }));
        });
        // The theme has already taken NO_COLOR into account, and --theme overrides it.
        style::force_color_output(true);
        let signals = Signals::new().map_err(|error| format!("cannot watch for signals: {error}"))?;
        let backend = CrosstermBackend::new(BufWriter::with_capacity(1 << 16, io::stdout()));
        let screen = ManuallyDrop::new(ratatui::Terminal::new(backend).map_err(|_| missing(instead))?);
        let mut terminal = Self { screen, reader: Reader::start(), signals, mouse: settings.mouse, stopping: false };
        terminal.take().map_err(|_| missing(instead))?;
        Ok(terminal)
    }

    fn take(&mut self) -> io::Result<()> {
        terminal::enable_raw_mode()?;
        TAKEN.store(true, Ordering::SeqCst);
        execute!(io::stdout(), terminal::EnterAlternateScreen, cursor::Hide)?;
        // An old Windows console has neither, and the screen works without them.
        let _ = execute!(io::stdout(), event::EnableBracketedPaste);
        if self.mouse {
            let _ = execute!(io::stdout(), event::EnableMouseCapture);
        }
        self.clear();
        Ok(())
    }

    /// Makes the next frame draw every cell.
    pub fn clear(&mut self) {
        // Unlike ratatui's `clear`, this asks the terminal nothing, so it cannot wait for an answer.
        let cleared = self.screen.size().and_then(|size| self.screen.resize(size.into()));
        self.stopping |= cleared.is_err();
    }

    pub fn draw(&mut self, theme: &Theme, draw: impl FnOnce(&mut Frame)) {
        let drawn = self.screen.draw(|frame| {
            draw(frame);
            theme.finish(frame.buffer_mut());
        });
        self.stopping |= drawn.is_err();
    }

    /// Waits, using no CPU, for the next input. Cancel-safe.
    pub async fn next(&mut self) -> Input {
        // A panic on another thread has given the terminal back.
        if self.stopping || !TAKEN.load(Ordering::SeqCst) {
            return Input::Stop;
        }
        let signal = tokio::select! {
            input = self.reader.next() => return input,
            signal = self.signals.next() => signal,
        };
        match signal {
            Signal::Interrupt | Signal::End => return Input::Stop,
            Signal::Suspend => self.suspend(),
            Signal::Resumed => self.take_again(),
        }
        Input::Redraw
    }

    /// Whether more input has already been read, so that drawing can wait for it.
    pub fn has_input(&self) -> bool {
        self.reader.has_input()
    }

    /// Stops the program until the shell resumes it.
    pub fn suspend(&mut self) {
        give_back();
        signals::stop_self();
        self.take_again();
    }

    fn take_again(&mut self) {
        give_back();
        self.stopping |= self.take().is_err();
    }

    /// Lets the user change `text` in `$VISUAL` or `$EDITOR`. `suffix` tells it the file's type.
    pub async fn edit(&mut self, text: &str, suffix: &str) -> Result<String, String> {
        let named = ["VISUAL", "EDITOR"].iter().find_map(|name| env::var(name).ok().filter(|value| !value.is_empty()));
        let editor = named.unwrap_or_else(|| if cfg!(windows) { "notepad" } else { "vi" }.to_owned());
        let failed = |error: io::Error| format!("cannot edit with {editor}: {error}");
        let path = tempfile::Builder::new().prefix("sigladder-").suffix(suffix).tempfile().map_err(failed)?;
        let path = path.into_temp_path();
        fs::write(&path, text).map_err(failed)?;
        let mut command = tokio::process::Command::new(if cfg!(windows) { "cmd" } else { "sh" });
        if cfg!(windows) {
            command.arg("/C").arg(&editor);
        } else {
            // As git does, so that the variable may hold arguments.
            command.arg("-c").arg(format!("{editor} \"$@\"")).arg("sh");
        }
        give_back();
        let status = self.wait_for(command.arg(&*path).kill_on_drop(true)).await;
        self.take_again();
        match status.map_err(failed)? {
            status if status.success() => file::read_text(&path),
            status => Err(format!("{editor} ended with {status}; the text is unchanged")),
        }
    }

    async fn wait_for(&mut self, command: &mut tokio::process::Command) -> io::Result<std::process::ExitStatus> {
        let mut child = command.spawn()?;
        loop {
            tokio::select! {
                status = child.wait() => return status,
                signal = self.signals.next() => match signal {
                    Signal::End => {
                        self.stopping = true;
                        return Err(io::ErrorKind::Interrupted.into());
                    }
                    Signal::Suspend => signals::stop_self(),
                    Signal::Interrupt | Signal::Resumed => {}
                },
            }
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        give_back();
    }
}

fn give_back() {
    if TAKEN.swap(false, Ordering::SeqCst) {
        // Each is tried on its own: there is nobody left to tell of a failure.
        let _ = execute!(io::stdout(), event::DisableMouseCapture);
        let _ = execute!(io::stdout(), event::DisableBracketedPaste);
        let _ = execute!(io::stdout(), style::ResetColor, terminal::LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::io::Read;
    use std::thread;

    use portable_pty::{CommandBuilder, PtySize, native_pty_system};

    use super::*;

    /// The test runs itself again in a pseudo-terminal, where this variable has it panic.
    const INSIDE: &str = "SIGLADDER_TEST_PANIC";

    #[test]
    fn a_panic_is_told_on_a_terminal_that_has_been_given_back() {
        if env::var_os(INSIDE).is_some() {
            let _ = block_on::<()>(async {
                let _taken = Terminal::open(&Settings { mouse: true, ..Settings::default() }, "")?;
                panic!("on purpose");
            });
            return;
        }
        let pair = native_pty_system().openpty(PtySize::default()).unwrap();
        let mut command = CommandBuilder::new(env::current_exe().unwrap());
        command.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
        [(INSIDE, "1"), ("TERM", "xterm"), ("RUST_BACKTRACE", "0")]
            .iter()
            .for_each(|(name, value)| command.env(name, value));
        let mut child = pair.slave.spawn_command(command).unwrap();
        drop(pair.slave);
        let mut written = Vec::new();
        // Linux ends a pseudo-terminal's output with an error.
        let _ = pair.master.try_clone_reader().unwrap().read_to_end(&mut written);
        assert!(!child.wait().unwrap().success());

        let mut parser = vt100::Parser::default();
        let was_taken = written.iter().fold(false, |was_taken, &byte| {
            parser.process(&[byte]);
            was_taken || parser.screen().alternate_screen()
        });
        let screen = parser.screen();
        assert!(was_taken && !screen.alternate_screen() && !screen.hide_cursor());
        assert_eq!(screen.mouse_protocol_mode(), vt100::MouseProtocolMode::None);
        assert!(screen.contents().lines().any(|line| line == "on purpose"), "{}", screen.contents());
        assert!(format!("{:?}", pair.master.get_termios().unwrap().local_flags).contains("ICANON"));
    }
}
