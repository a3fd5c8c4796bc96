//! The UDVM debugger on a run of a million cycles. Its memory is the "max alloc" of `open`.

use divan::{AllocProfiler, Bencher};
use sigladder::internals::debugger;

#[global_allocator]
static ALLOCATOR: AllocProfiler = AllocProfiler::system();

fn main() {
    divan::main();
}

#[divan::bench(sample_count = 10)]
fn open(bencher: Bencher) {
    bencher.bench_local(debugger::open());
}

/// From positions all over the run, so that the slowest is about as far from a checkpoint as any can be.
#[divan::bench(sample_count = 500, sample_size = 1)]
fn step_back(bencher: Bencher) {
    let (seek, back) = debugger::back(false);
    let mut steps = (1..).step_by(1900);
    bencher.with_inputs(|| seek(steps.next().unwrap())).bench_local_values(|()| back());
}

#[divan::bench(sample_count = 10, sample_size = 1)]
fn run_back_from_the_end(bencher: Bencher) {
    let (seek, back) = debugger::back(true);
    bencher.with_inputs(|| seek(usize::MAX)).bench_local_values(|()| back());
}
