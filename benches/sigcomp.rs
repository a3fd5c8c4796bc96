//! The speed of the UDVM and of the compressor.

use divan::Bencher;
use sigladder::internals::sigcomp;

fn main() {
    divan::main();
}

#[divan::bench]
fn uncompressed_bytecode(bencher: Bencher) {
    let header = hex::decode("f800a11c01860922860116f923").unwrap();
    bencher.bench(sigcomp::decompress([header, vec![b'a'; 1000]].concat()));
}
