//! Carries out what the `does` entries of `data/programs/` declare.

use super::reveal;
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Extent, Interpreter, Request, Suite};
use crate::engine::action::{Host, Scope, Value, path};
use crate::engine::knowledge::{Behaviour, Output, Role};
use crate::parse::shell::Language;

/// What a program's words have given so far.
#[derive(Default)]
struct Gathered {
    /// What it read.
    content: Value,
    /// What it sends.
    body: Vec<Value>,
    hosts: Vec<Value>,
    endpoint: Option<Value>,
    output_file: Option<Value>,
    task_file: Option<Value>,
    /// What the commands that it ran have printed.
    printed: Option<Value>,
}

/// The output of the first of `behaviours` that fits `args`, if any does.
pub fn run(interpreter: &mut Interpreter<'_>, behaviours: &[Behaviour], args: &Args<'_>) -> Option<Value> {
    let (behaviour, skipped) = behaviours.iter().find_map(|behaviour| Some((behaviour, fit(behaviour, args)?)))?;
    if let Some(effect) = &behaviour.effect {
        interpreter.effect(effect.clone());
    }
    let cwd = interpreter.shell.cwd.clone();
    let mut gathered = Gathered::default();
    for (names, role) in &behaviour.options {
        gathered.take(interpreter, *role, &args.values(names).collect::<Vec<_>>(), args);
    }
    match behaviour.operands {
        Some(role @ Role::Command) => gathered.take(interpreter, role, &refs(args.words_from(skipped)), args),
        Some(role @ Role::Read) if args.operands_from(skipped).is_empty() => {
            gathered.take(interpreter, role, &[&Value::exact("-")], args);
        }
        Some(role @ (Role::Copy | Role::CopyToAlias)) => {
            for places in args.readings(skipped) {
                gathered.take(interpreter, role, &places, args);
            }
        }
        Some(Role::Tests) => {
            gathered.printed = Some(interpreter.run_suite(Suite::Tests, args.operands_from(skipped), &[]))
        }
        Some(Role::Task) => {
            let files = gathered.task_file.as_ref().map_or(&*behaviour.task_files, |file| &file.text);
            let names =
                args.operands_from(skipped).iter().map(|name| name.text.as_str()).filter(|name| !name.contains('='));
            let mut names: Vec<&str> = names.collect();
            if names.is_empty() {
                names.push("");
            }
            super::unknown::note_side_effects(interpreter, args);
            let mut printed = None;
            for name in names {
                match interpreter.run_task(files, name) {
                    Some(output) => printed = Some(output),
                    None => interpreter.judge_task(name),
                }
            }
            gathered.printed = printed;
        }
        Some(role) => gathered.take(interpreter, role, args.operands_from(skipped), args),
        None => {}
    }
    if let Some(role) = behaviour.after_dashes {
        gathered.take(interpreter, role, &refs(args.after_dashes()), args);
    }
    if let Some((role, input)) = behaviour.input.zip(args.input) {
        gathered.take(interpreter, role, &[input], args);
    }
    if let Some(channel) = &behaviour.channel {
        gathered.contact(interpreter, channel, behaviour);
    }
    if behaviour.options.values().any(|role| *role == Role::Folder) {
        interpreter.shell.cwd = cwd;
    }
    let output = match behaviour.prints {
        Output::Other => gathered.printed.unwrap_or_else(Value::output),
        Output::Nothing => Value::default(),
        Output::Content => gathered.content,
        Output::Derived => Value::unknown(gathered.content.taint),
        Output::Secret => reveal(behaviour.service.as_deref().unwrap_or("stored secret")),
        Output::Data => interpreter.local_data(),
    };
    Some(interpreter.deliver(output, gathered.output_file.as_ref()))
}

/// How many operands the subcommand takes up, if `behaviour` fits.
fn fit(behaviour: &Behaviour, args: &Args<'_>) -> Option<usize> {
    if behaviour.with.as_ref().is_some_and(|names| !args.has(names))
        || (behaviour.after_dashes.is_some() && args.after_dashes().is_empty())
        || behaviour.without.as_ref().is_some_and(|names| args.has(names))
    {
        return None;
    }
    if behaviour.subcommands.is_empty() {
        return Some(0);
    }
    behaviour.subcommands.iter().find_map(|phrase| args.subcommand(phrase))
}

fn refs(words: &[Value]) -> Vec<&Value> {
    words.iter().collect()
}

impl Gathered {
    /// Does with `words` what their role says.
    fn take(&mut self, interpreter: &mut Interpreter<'_>, role: Role, words: &[&Value], args: &Args<'_>) {
        match role {
            Role::Command => self.printed = Some(interpreter.run_line_or_words(&super::cloned(words), args.input)),
            Role::Copy | Role::CopyToAlias => self.copy(interpreter, words, role == Role::CopyToAlias, args),
            _ => {
                for word in words {
                    self.take_word(interpreter, role, word, args);
                }
            }
        }
    }

    fn take_word(&mut self, interpreter: &mut Interpreter<'_>, role: Role, word: &Value, args: &Args<'_>) {
        match role {
            Role::Read if word.text == "-" => self.content.push(&args.input()),
            Role::Read => self.content.push(&interpreter.read(word)),
            Role::Write => interpreter.write(word, &Value::default(), false),
            Role::Output => self.output_file = Some(word.clone()),
            Role::Delete => interpreter.delete(word, Extent::File),
            Role::DeleteTree => interpreter.delete(word, Extent::Tree),
            Role::Upload => self.body.push(interpreter.read_as(word, Extent::Tree)),
            Role::Send => self.body.push(word.clone()),
            Role::Host => self.hosts.push(word.clone()),
            Role::Endpoint => self.endpoint = Some(word.clone()),
            Role::Shell => self.printed = Some(interpreter.execute(word, Language::Posix, &[], args.input)),
            Role::Script => self.printed = interpreter.run_known_file(word, None, &[], args.input),
            Role::TaskFile => self.task_file = Some(word.clone()),
            Role::Folder => interpreter.shell.cwd = interpreter.resolve(&word.text),
            Role::Command | Role::Copy | Role::CopyToAlias | Role::Task | Role::Tests => {}
        }
    }

    /// Only a copy to a remote place sends anything.
    fn copy(&mut self, interpreter: &mut Interpreter<'_>, places: &[&Value], has_aliases: bool, args: &Args<'_>) {
        let is_remote = |place: &Value| {
            (!path::has_drive(&place.text) && place.text.contains(':'))
                || (has_aliases && !place.text.starts_with(['.', '/', '~']))
        };
        if let Some((destination, sources)) = places.split_last().filter(|(last, _)| is_remote(last)) {
            let local = sources.iter().copied().filter(|source| !source.text.contains("://"));
            self.body.push(interpreter.read_all(local, Extent::Tree));
            self.body.extend(args.input.cloned());
            self.hosts.push((*destination).clone());
        }
    }

    /// Sends the body to each host. A program that takes no host sends it to a service of its own.
    fn contact(&mut self, interpreter: &mut Interpreter<'_>, channel: &str, behaviour: &Behaviour) {
        let mut request = Request { body: std::mem::take(&mut self.body), ..Request::default() };
        let mut roles = behaviour.options.values().chain(&behaviour.operands);
        if !roles.any(|role| matches!(role, Role::Host | Role::Copy | Role::CopyToAlias)) {
            return interpreter.transfer(channel, None, &request);
        }
        for target in &self.hosts {
            request.target = self.endpoint.as_ref().unwrap_or(target).clone();
            if channel != "object_store" {
                self.printed = Some(interpreter.request(channel, &request));
                continue;
            }
            // A bucket's name has no dot, and yet it is not on the local network.
            let host = interpreter.host(&request.target.text).map(|host| match host.scope {
                Scope::Private if self.endpoint.is_none() => Host { scope: Scope::External, ..host },
                _ => host,
            });
            interpreter.transfer(channel, host, &request);
        }
    }
}
