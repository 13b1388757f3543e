//! The `flowmon` command.

fn main() -> std::process::ExitCode {
    flowmon::main()
}
