//! From a key press to the finished frame, with 100,000 messages open.

use divan::Bencher;
use sigladder::internals::screen;

const MESSAGES: usize = 100_000;

fn main() {
    divan::main();
}

#[divan::bench]
fn move_down(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &[], &["down"]));
}

#[divan::bench]
fn end_and_home(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &[], &["end", "home"]));
}

#[divan::bench]
fn every_pane_at_the_end(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &["end"], &["tab"]));
}

#[divan::bench]
fn type_a_search(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &["/"], &["u", "s", "e", "r", "9", "9", "ctrl-u"]));
}

#[divan::bench]
fn type_a_filter(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &["F"], &["b", "y", "e", "ctrl-u"]));
}

#[divan::bench]
fn look_for_a_problem_in_vain(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &[], &["]"]));
}

#[divan::bench]
fn page_through_the_calls(bencher: Bencher) {
    bencher.bench_local(screen::press(MESSAGES, &["L"], &["pagedown"]));
}

/// Not one key's time: the search goes on between frames until it has counted every match.
#[divan::bench(sample_count = 20)]
fn search_to_the_end(bencher: Bencher) {
    bencher.bench_local(screen::search(MESSAGES));
}
