//! The `sigladder` program.

/// With the system's allocator, `decode` spends a quarter of its time allocating and freeing across threads.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    sigladder::main()
}
