use std::process::ExitCode;

fn main() -> ExitCode {
    telltale::main()
}
