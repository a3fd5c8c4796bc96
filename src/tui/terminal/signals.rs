//! The signals that end, stop or resume the program.

use std::io;
use std::task::Poll;

#[derive(Clone, Copy)]
#[cfg_attr(not(unix), expect(dead_code, reason = "only Unix has job control"))]
pub enum Signal {
    Interrupt,
    End,
    Suspend,
    Resumed,
}

#[cfg(unix)]
type Stream = tokio::signal::unix::Signal;
#[cfg(windows)]
type Stream = tokio::signal::windows::CtrlC;

pub struct Signals(Vec<(Stream, Signal)>);

impl Signals {
    #[cfg(unix)]
    pub fn new() -> io::Result<Self> {
        use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
        let meanings = [
            (SIGTERM, Signal::End),
            (SIGHUP, Signal::End),
            (SIGINT, Signal::Interrupt),
            (SIGQUIT, Signal::Interrupt),
            (SIGTSTP, Signal::Suspend),
            (SIGCONT, Signal::Resumed),
        ];
        let watch = |(number, meaning): (i32, _)| Ok((tokio::signal::unix::signal(number.into())?, meaning));
        meanings.into_iter().map(watch).collect::<io::Result<_>>().map(Self)
    }

    #[cfg(windows)]
    pub fn new() -> io::Result<Self> {
        Ok(Self(vec![(tokio::signal::windows::ctrl_c()?, Signal::Interrupt)]))
    }

    pub async fn next(&mut self) -> Signal {
        std::future::poll_fn(|context| {
            let raised = self
                .0
                .iter_mut()
                .find_map(|(stream, meaning)| stream.poll_recv(context).is_ready().then_some(*meaning));
            raised.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

/// Returns when the shell resumes the program, or at once where there is no job control.
pub fn stop_self() {
    #[cfg(unix)]
    let _ = signal_hook::low_level::raise(signal_hook::consts::SIGSTOP);
}
