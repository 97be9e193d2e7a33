//! `telltale guard hook`, which a client runs around each tool call.

use std::ffi::OsString;
use std::io::{self, Write as _};
use std::path::PathBuf;

use clap::{Parser, ValueEnum as _};

use super::options::SettingsArgs;
use super::{Exit, note};
use crate::runtime::guard::{self, Client, Invocation};
use crate::settings::{config_folder, standard_folders, state_folder};

/// Judge one hook input from stdin, and answer in the client's form
///
/// It prints nothing for a call that passes, and always exits 0.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale guard hook --client claude-code")]
pub struct Args {
    /// The client that runs the hook
    #[arg(long, value_enum, value_name = "NAME")]
    client: Client,
    /// The folder of the user's settings, if an environment variable had moved it when the hook was installed
    #[arg(long, value_name = "DIR", hide = true)]
    config_folder: Option<PathBuf>,
    /// The state folder, if an environment variable had moved it when the hook was installed
    #[arg(long, value_name = "DIR", hide = true)]
    state_folder: Option<PathBuf>,
}

#[derive(Parser)]
struct HookAlone {
    #[command(flatten)]
    args: Args,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// Runs the hook if that is what the process was started for. It skips the set-up of all other commands, and bad usage
/// does not end it with a status that some clients take for a denial.
pub fn run_if_called() -> Option<Exit> {
    let words: Vec<OsString> = std::env::args_os().collect();
    let is_about_usage = |word: &OsString| ["-h", "--help", "-v", "--verbose"].iter().any(|flag| word == flag);
    if words.get(1..3)? != ["guard", "hook"] || words.iter().any(is_about_usage) {
        return None;
    }
    Some(match HookAlone::try_parse_from(&words[2..]) {
        Ok(HookAlone { args, settings }) => respond(&args, &settings, None),
        Err(error) => {
            let problem = error.to_string().lines().take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
            match words.iter().find_map(|word| Client::from_str(word.to_str()?, false).ok()) {
                Some(client) => {
                    let args = Args { client, config_folder: None, state_folder: None };
                    respond(&args, &SettingsArgs::default(), Some(problem))
                }
                None => {
                    note(problem);
                    Exit::Done
                }
            }
        }
    })
}

/// The flags that keep a hook on this process's folders, whatever variables the client gives it.
pub fn folder_flags() -> Vec<String> {
    let (config, state) = standard_folders();
    let moved = [("config", config_folder(), config), ("state", state_folder(), state)].into_iter();
    let moved =
        moved.filter_map(|(name, own, standard)| Some((name, own.filter(|own| Some(own) != standard.as_ref())?)));
    moved.map(|(name, folder)| format!("--{name}-folder={}", folder.display())).collect()
}

pub fn respond(args: &Args, settings: &SettingsArgs, usage_error: Option<String>) -> Exit {
    // Gemini loads the project's `.env` into a hook's environment, so there a variable may be an attacker's.
    let (config, state) =
        if args.client == Client::Gemini { standard_folders() } else { (config_folder(), state_folder()) };
    let response = guard::respond(Invocation {
        client: args.client,
        settings: settings.source().with_user_folder(args.config_folder.clone().or(config)),
        state_folder: args.state_folder.clone().or(state),
        usage_error,
    });
    if let Some(answer) = response.answer {
        // A client that has closed the pipe no longer wants an answer.
        let _ = writeln!(io::stdout(), "{answer}");
    }
    response.faults.iter().for_each(|fault| note(fault.as_str()));
    Exit::Done
}
