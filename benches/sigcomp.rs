//! The speed of the UDVM and of the compressor.
//!
//! The inputs that `docs/performance.md` compares on are in the reference folder. Without it, only the example flow is timed.

use std::fs;
use std::path::{Path, PathBuf};

use divan::Bencher;
use divan::counter::ItemsCount;
use sigladder::internals::{reference, sigcomp};

const EXAMPLE: &str = "examples/flow";

fn main() {
    divan::main();
}

fn path(name: &str) -> PathBuf {
    if name == EXAMPLE { Path::new(env!("CARGO_MANIFEST_DIR")).join(name) } else { reference(name) }
}

fn present<const N: usize>(names: [&'static str; N]) -> impl Iterator<Item = &'static str> {
    names.into_iter().filter(|name| path(name).exists())
}

fn flow(folder: &str) -> Vec<(usize, Vec<u8>)> {
    let mut files: Vec<_> = fs::read_dir(path(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    let sender = |file: &Path| usize::from(!file.to_string_lossy().ends_with("-ue.sip"));
    files.iter().map(|file| (sender(file), fs::read(file).unwrap())).collect()
}

#[divan::bench(args = present(["sigcomp/rfc4464.json"]), min_time = 1)]
fn deflate_vector(bencher: Bencher, file: &str) {
    let groups: Vec<serde_json::Value> = serde_json::from_slice(&fs::read(path(file)).unwrap()).unwrap();
    let deflate = groups.iter().find(|group| group["title"] == "DEFLATE").unwrap();
    let message = hex::decode(deflate["cases"][0]["message"].as_str().unwrap()).unwrap();
    bencher.counter(ItemsCount::new(1_usize)).bench(sigcomp::decompress(message));
}

#[divan::bench(args = present([EXAMPLE, "flows/call"]), min_time = 1)]
fn decompress_flow(bencher: Bencher, folder: &str) {
    let flow = flow(folder);
    bencher.counter(ItemsCount::new(flow.len())).bench_local(sigcomp::decompress_flow(&flow));
}

/// The example's INVITE of 1.5 kB, as the first message and after the registration.
#[divan::bench(args = [0, 4], min_time = 1)]
fn compress_and_predict_after(bencher: Bencher, messages: usize) {
    let flow = flow(EXAMPLE);
    bencher.bench(sigcomp::compress(&flow[..messages], flow[4].1.clone()));
}
