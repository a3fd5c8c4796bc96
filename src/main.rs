//! The `sigladder` program.

fn main() -> std::process::ExitCode {
    sigladder::main()
}
