#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| sigladder::internals::fuzz::period(data));
