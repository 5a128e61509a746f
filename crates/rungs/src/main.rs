//! The `rungs` command.

fn main() -> std::process::ExitCode {
    rungs::command(&std::env::args_os().collect::<Vec<_>>()).into()
}
