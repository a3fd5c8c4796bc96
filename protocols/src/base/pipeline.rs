//! Work spread over the cores, with its results in order.

use std::sync::mpsc::sync_channel;
use std::thread::{self, Builder};
use std::{io, iter, panic};

/// More workers than this would wait for the one thread that feeds them.
const MAX_WORKERS: usize = 4;
/// How many items may wait before each worker, and how many results after it.
const AHEAD: usize = 8;

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Takes `items` on one thread and does `work` on others. A result is given as soon as it is due, even while the
/// next item is long in coming. If the results are dropped, the threads stop at their next item and are not waited for.
pub fn map<T: Send + 'static, U: Send + 'static>(
    items: impl Iterator<Item = T> + Send + 'static,
    work: impl Fn(T) -> U + Copy + Send + 'static,
) -> io::Result<impl Iterator<Item = U>> {
    let (mut inputs, mut outputs, mut threads) = (Vec::new(), Vec::new(), Vec::new());
    // The other half of the cores are for the threads before and after these.
    for _ in 0..(cores() / 2).clamp(1, MAX_WORKERS) {
        let ((input, taken), (done, output)) = (sync_channel(AHEAD), sync_channel(AHEAD));
        threads.push(Builder::new().spawn(move || _ = taken.into_iter().try_for_each(|item| done.send(work(item))))?);
        inputs.push(input);
        outputs.push(output);
    }
    let deal = move || _ = items.zip(inputs.iter().cycle()).try_for_each(|(item, input)| input.send(item));
    threads.push(Builder::new().spawn(deal)?);
    let mut turns = (0..outputs.len()).cycle();
    Ok(iter::from_fn(move || {
        let result = outputs.get(turns.next()?)?.recv().ok();
        if result.is_none() {
            outputs.clear();
            // A panic must not pass for the end of the items.
            threads.drain(..).for_each(|thread| thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        result
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_do_not_wait_for_later_items() {
        assert!(map(0..1000, |n| n * 2).unwrap().eq((0..2000).step_by(2)));
        let (sender, live) = sync_channel(0);
        let mut results = map(live.into_iter(), |n: u8| n + 1).unwrap();
        for n in 0..5 {
            sender.send(n).unwrap();
            assert_eq!(results.next(), Some(n + 1));
        }
    }

    #[test]
    #[should_panic(expected = "item 7")]
    fn a_panic_is_not_taken_for_the_end() {
        map(0..1000, |n| assert_ne!(n, 7, "item 7")).unwrap().for_each(drop);
    }
}
