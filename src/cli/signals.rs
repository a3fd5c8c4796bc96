//! Being asked to stop.

/// Ends at SIGINT, SIGTERM or SIGHUP. It needs a tokio runtime, and catches them from this call on.
pub fn interrupt() -> impl Future<Output = ()> + Unpin {
    #[cfg(unix)]
    let mut signals: Vec<_> = {
        use tokio::signal::unix::{SignalKind, signal};
        let hangup = Some(SignalKind::hangup()).filter(|hangup| !is_ignored(hangup.as_raw_value()));
        [SignalKind::interrupt(), SignalKind::terminate()].into_iter().chain(hangup).map(signal).collect()
    };
    #[cfg(windows)]
    let mut signals = [tokio::signal::windows::ctrl_c()];
    std::future::poll_fn(move |cx| match signals.iter_mut().flatten().any(|signal| signal.poll_recv(cx).is_ready()) {
        true => std::task::Poll::Ready(()),
        false => std::task::Poll::Pending,
    })
}

/// Whether we were started with the signal ignored, as by `nohup`. Only Linux tells (proc(5)).
#[cfg(unix)]
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}
