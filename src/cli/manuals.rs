//! `telltale completions` and `telltale man`

use std::io::{self, Write as _};
use std::path::PathBuf;

use clap::CommandFactory as _;

use super::{Cli, Exit, Failure};

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mkdir -p ~/.zfunc\n  telltale completions zsh > ~/.zfunc/_telltale")]
pub struct CompletionsArgs {
    /// The shell to complete for
    #[arg(value_enum)]
    shell: clap_complete::Shell,
}

/// Print the manual page
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  telltale man | man -l -\n  telltale man --out ~/.local/share/man/man1")]
pub struct ManArgs {
    /// Write one page for each command into DIR
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Runs `telltale completions`.
pub fn completions(args: &CompletionsArgs) -> Result<Exit, Failure> {
    // The generator panics if it cannot write, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "telltale", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Exit::Done)
}

/// Runs `telltale man`.
pub fn man(args: &ManArgs) -> Result<Exit, Failure> {
    match &args.out {
        Some(folder) => std::fs::create_dir_all(folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
            .map_err(|error| Failure::usage(format_args!("{}: {error}", folder.display())))?,
        None => clap_mangen::Man::new(Cli::command()).render(&mut io::stdout().lock())?,
    }
    Ok(Exit::Done)
}

#[cfg(test)]
mod tests {
    use clap::Parser as _;

    use super::*;

    fn each_command(command: &clap::Command, visit: &mut impl FnMut(&clap::Command)) {
        visit(command);
        for inner in command.get_subcommands() {
            each_command(inner, visit);
        }
    }

    #[test]
    fn every_help_has_an_example_that_parses() {
        each_command(&Cli::command(), &mut |command| {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<&str> =
                help.lines().map(str::trim).filter(|line| line.starts_with("telltale ")).collect();
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            for example in examples {
                // What stands in quotes is one word, and a pipe or redirect ends the command.
                let words = example.split('\'').step_by(2).collect::<Vec<_>>().join("quoted");
                let words = words.split(['|', '>']).next().unwrap().split_whitespace();
                assert!(Cli::try_parse_from(words).is_ok(), "{example}");
            }
        });
    }
}
