//! Being asked to stop.

/// Ends at ctrl-c or SIGTERM. It needs a tokio runtime, and catches them from this call on.
pub fn interrupt() -> impl Future<Output = ()> {
    #[cfg(unix)]
    let mut signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [SignalKind::interrupt(), SignalKind::terminate()].map(signal)
    };
    #[cfg(windows)]
    let mut signals = [tokio::signal::windows::ctrl_c()];
    std::future::poll_fn(move |cx| match signals.iter_mut().flatten().any(|signal| signal.poll_recv(cx).is_ready()) {
        true => std::task::Poll::Ready(()),
        false => std::task::Poll::Pending,
    })
}
