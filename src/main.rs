//! The `sigladder` program.

/// `decode` frees on one thread what it allocates on another, and is a sixth slower with the system's allocator.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    sigladder::main()
}
