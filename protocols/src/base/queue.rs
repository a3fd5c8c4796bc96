//! Queues that no peer can make grow without end.

use std::collections::VecDeque;

/// At the limit, the oldest item is forgotten.
pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) {
    if queue.len() >= limit {
        queue.pop_front();
    }
    queue.push_back(item);
}
