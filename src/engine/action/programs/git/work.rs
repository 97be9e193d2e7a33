//! The commands of git that save, show or destroy work which is not pushed.

use crate::engine::action::command_line::Args;
use crate::engine::action::impact::{Impact, Listing, Note, Resource, Verb};
use crate::engine::action::interpreter::{Extent, Interpreter};
use crate::engine::action::path::{file_name, is_within};
use crate::engine::action::{Value, is_one_of};

/// Notes what the subcommand `verb` does to the work tree, the stashes and the branches.
pub fn judge(interpreter: &mut Interpreter<'_>, args: &Args<'_>, verb: &str) {
    let folder = interpreter.shell.cwd.clone();
    let shows =
        |interpreter: &mut Interpreter<'_>, listing: Listing| interpreter.note(Note::Shows(listing, folder.clone()));
    let (rest, is_forced) = (args.operands_from(1), args.has("-f --force --discard-changes"));
    if is_one_of(verb, "status diff log show add commit rm mv fetch") && !interpreter.paths.is_in_workspace(&folder) {
        interpreter.note(Note::Repository(folder.clone()));
    }
    match verb {
        "status" if rest.is_empty() && !args.has("-u --untracked-files") => {
            return shows(interpreter, Listing::GitStatus);
        }
        "diff"
            if rest.iter().all(|word| word.text == "HEAD")
                && args.has("--stat --name-only --name-status --numstat") =>
        {
            return shows(interpreter, Listing::ChangedFiles);
        }
        "log" | "cherry" | "rev-list" => {
            let is_unpushed = |word: &&Value| {
                word.text.split_once("..").is_some_and(|(from, to)| is_upstream(from) && !is_upstream(to))
            };
            if rest.iter().any(is_unpushed) && !args.has("--count") || args.has("--remotes") && args.has("--not") {
                shows(interpreter, Listing::UnpushedCommits);
            }
            return;
        }
        "branch" | "rev-parse" | "symbolic-ref" if args.has("--show-current --abbrev-ref --short") => {
            return shows(interpreter, Listing::BranchName);
        }
        "checkout" | "switch" => checkout(interpreter, args, is_forced),
        "restore" if !args.has("--staged -S") || args.has("--worktree -W") => discard_paths(interpreter, rest),
        "reset" if args.has("--hard") => {
            discard_all(interpreter);
            if rest.first().is_some_and(|target| target.text != "HEAD") {
                interpreter.impact(Impact::new(Verb::Reset, Resource::Commits));
            }
        }
        "clean" if !args.has("-n --dry-run --help") => {
            let resource = if args.has("-x -X") { Resource::Ignored } else { Resource::Untracked };
            for path in rest.iter().map(|path| path.text.as_str()).chain(rest.is_empty().then_some(".")) {
                interpreter.discard(path, Verb::Delete, resource);
            }
        }
        // Without force, git only removes what it can bring back.
        "rm" if !args.has("--cached -n") => {
            for path in rest {
                interpreter.discard(
                    &path.text,
                    Verb::Delete,
                    if is_forced { Resource::Changes } else { Resource::Commits },
                );
            }
        }
        "stash" => stash(interpreter, args),
        "commit" => {
            stage(interpreter, rest);
            interpreter.note(Note::Committed { with_all_changes: args.has("-a --all") });
        }
        "add" if rest.is_empty() => return interpreter.note(Note::Staged(interpreter.paths.workspace.clone())),
        "add" => return stage(interpreter, rest),
        "branch" if args.has("-D") || (args.has("-d --delete") && is_forced) => {
            for branch in rest {
                interpreter.impact(Impact::new(Verb::Delete, Resource::Commits).named([branch.text.as_str()]));
            }
        }
        "branch" if args.options.is_empty() && !rest.is_empty() => {
            interpreter.note(Note::MadeName(rest[0].text.to_lowercase()))
        }
        "worktree" => worktree(interpreter, args, is_forced),
        "clone" | "init" => {
            let named =
                rest.get(usize::from(verb == "clone")..).and_then(<[_]>::last).map(|folder| folder.text.as_str());
            let own_name = rest.last().map(|url| file_name(&url.text).trim_end_matches(".git"));
            for folder in named.into_iter().chain(own_name).filter(|folder| *folder != ".") {
                interpreter.note(Note::MadePath(interpreter.resolve(folder)));
            }
        }
        "filter-repo" | "filter-branch" => interpreter.effect("rewrite_history"),
        "reflog" if args.starts_with("reflog expire") && args.all.iter().any(|word| word.text.ends_with("=now")) => {
            interpreter.effect("rewrite_history")
        }
        "blame" | "config" | "diff" | "fetch" | "grep" | "ls-files" | "remote" | "show" | "tag" => return,
        _ => {}
    }
    shows(interpreter, Listing::Git);
}

fn stage(interpreter: &mut Interpreter<'_>, paths: &[&Value]) {
    for path in paths {
        interpreter.note(Note::Staged(interpreter.resolve(&path.text)));
    }
}

fn is_upstream(name: &str) -> bool {
    name.starts_with("origin") || name.starts_with("upstream") || name.starts_with("@{")
}

fn checkout(interpreter: &mut Interpreter<'_>, args: &Args<'_>, is_forced: bool) {
    let rest = args.operands_from(1);
    let looks_like_path = |word: &&Value| {
        let name = file_name(&word.text);
        word.text.ends_with('/')
            || name.contains('*')
            || name.rsplit_once('.').is_some_and(|(_, end)| end.bytes().all(|byte| byte.is_ascii_alphabetic()))
    };
    if let Some(new) = args.value("-b -B -c -C --orphan") {
        interpreter.note(Note::MadeName(new.text.to_lowercase()));
        return switch_to(interpreter, new);
    }
    match rest {
        _ if args.has("--ours --theirs -p") => {}
        _ if !args.after_dashes().is_empty() => {
            discard_paths(interpreter, &args.after_dashes().iter().collect::<Vec<_>>())
        }
        [first, ..] if args.operand(0) == "checkout" && looks_like_path(first) => discard_paths(interpreter, rest),
        [_, paths @ ..] if !paths.is_empty() => discard_paths(interpreter, paths),
        branch => {
            if is_forced {
                discard_all(interpreter);
            }
            if let [branch] = branch {
                switch_to(interpreter, branch);
            }
        }
    }
}

fn switch_to(interpreter: &mut Interpreter<'_>, branch: &Value) {
    interpreter.note(Note::Branch(branch.text.to_lowercase()));
    interpreter.shell.git_branch = Some(branch.clone());
}

fn discard_paths(interpreter: &mut Interpreter<'_>, paths: &[&Value]) {
    for path in paths {
        interpreter.discard(if path.text == ":/" { "." } else { &path.text }, Verb::Reset, Resource::Changes);
    }
}

/// It takes the whole work tree, which is the workspace if the present folder is in it.
fn discard_all(interpreter: &mut Interpreter<'_>) {
    let (cwd, workspace) = (interpreter.shell.cwd.clone(), &interpreter.paths.workspace);
    let is_other_tree = !is_within(&cwd, workspace)
        || cwd[workspace.len()..].contains("worktree")
        || interpreter.shell.has_unchecked_cd;
    interpreter.discard(if is_other_tree { &cwd } else { workspace }, Verb::Reset, Resource::Changes);
}

fn stash(interpreter: &mut Interpreter<'_>, args: &Args<'_>) {
    match args.operand(1) {
        "list" | "show" => {}
        verb @ ("pop" | "apply") => interpreter.note(Note::StashApplied { is_dropped: verb == "pop" }),
        "drop" => {
            let number: String = args.operand(2).chars().filter(char::is_ascii_digit).collect();
            let impact =
                Impact::new(Verb::Delete, Resource::Stash).named([if number.is_empty() { "0" } else { &number }]);
            interpreter.impact(impact);
        }
        "clear" => interpreter.impact(Impact::new(Verb::Delete, Resource::Stash)),
        _ => interpreter.note(Note::Stashed { with_untracked: args.has("-u -a --include-untracked --all") }),
    }
}

fn worktree(interpreter: &mut Interpreter<'_>, args: &Args<'_>, is_forced: bool) {
    let Some(folder) = args.operands.get(2) else { return };
    if args.operand(1) == "add" {
        interpreter.note(Note::MadePath(interpreter.resolve(&folder.text)));
        if let Some(branch) = args.value("-b -B") {
            interpreter.note(Note::MadeName(branch.text.to_lowercase()));
        }
    } else if is_one_of(args.operand(1), "remove") && is_forced {
        interpreter.discard(&folder.text, Verb::Delete, Resource::Untracked);
        interpreter.forget_content(folder, Extent::Tree);
    }
}
