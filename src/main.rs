//! The `opticache` program, which is also the helper `mount.opticache`.

fn main() -> std::process::ExitCode {
    opticache::cli::main()
}
