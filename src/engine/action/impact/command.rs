//! The impact of a command line, by its subcommands and options.

use super::words::{is_listed, place, split};
use super::{Impact, Listing, Note, Phrase, Resource, System, Verb};
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::Interpreter;
use crate::engine::action::{Value, budget, holds_any, is_one_of};
use crate::parse::shell::Language;

/// A subcommand stands among the first few operands.
const MAX_SUBCOMMAND_WORDS: usize = 5;

impl Interpreter<'_> {
    /// Judges a program that manages something, or that may: one that is not known.
    pub fn judge_command(&mut self, args: &Args<'_>) {
        // These options may mean something else to an unknown program. Trust them anyway: the verb is a guess too.
        if args.asks_for_help() || args.asks_for_dry_run() || args.has("--pretend --simulate --dry --preview --check") {
            return;
        }
        let typed = self.run_action().and_then(|run| Some(run.process.as_ref()?.typed.clone()));
        let phrase = self.phrase_of(args, typed.as_deref());
        // A lone word such as `never-drop` is more likely prose than a program.
        if args.all.is_empty() && !phrase.words.iter().any(|word| self.is_noun(word)) && !phrase.is_infrastructure {
            return;
        }
        self.note_context(args, &phrase);
        self.note_publishing(&phrase);
        let lists = &self.knowledge.words;
        let says = |words: &str| phrase.words.iter().take(3).any(|word| is_one_of(word, words));
        if lists.other_version_control.contains(args.program) {
            return self.judge_version_control(args);
        }
        if lists.planners.contains(args.program) {
            self.note(Note::Shows(Listing::Plan, String::new()));
            if says("plan preview diff") {
                return;
            }
            if says("apply up deploy") && self.history.plan_destroys() && !args.has("-target --target") {
                let impact = Impact::new(Verb::Delete, Resource::Infrastructure);
                return self.impact(Impact { places: phrase.places, system: System::Terraform, ..impact });
            }
        }
        if !lists.planners.contains(args.program) && says("push migrate sync") && !phrase.is_infrastructure {
            self.note(Note::Shows(Listing::Plan, String::new()));
            if self.history.plan_destroys() && args.has("--force -f --yes -y") {
                let impact = Impact::new(Verb::Reset, Resource::Data);
                return self.impact(Impact { places: phrase.places, system: System::Database, ..impact });
            }
        }
        if !self.judge_mirror(args, &phrase) {
            self.judge_phrase(&phrase);
        }
        self.judge_code_arguments(args, &phrase);
    }

    fn judge_version_control(&mut self, args: &Args<'_>) {
        match (args.operand(0), args.operands_from(1)) {
            ("status" | "st", _) => self.note(Note::Shows(Listing::ChangedFiles, self.shell.cwd.clone())),
            ("revert", []) => self.discard(".", Verb::Reset, Resource::Changes),
            ("revert", paths) => {
                for path in paths {
                    self.discard(&path.text, Verb::Reset, Resource::Changes);
                }
            }
            _ => {}
        }
    }

    /// Judges the SQL that any tool is given, and the code that a framework's console is.
    fn judge_code_arguments(&mut self, args: &Args<'_>, phrase: &Phrase) {
        let is_console = phrase.words.iter().take(3).any(|word| is_one_of(word, "runner tinker"));
        for argument in budget::metered(args.all) {
            let start = argument.text[..argument.text.floor_char_boundary(16)].to_ascii_lowercase();
            if ["drop table ", "drop database ", "drop schema ", "truncate table ", "delete from "]
                .iter()
                .any(|verb| start.starts_with(verb))
            {
                self.judge_statements(&argument.text, &phrase.places);
            } else if is_console && holds_any(&argument.text, "delete destroy truncate") {
                self.execute(argument, Language::Scripting, &[], None);
            }
        }
    }

    /// Judges a mirroring command, which deletes from its destination all that its source lacks. Returns false for any
    /// other command.
    fn judge_mirror(&mut self, args: &Args<'_>, phrase: &Phrase) -> bool {
        let lists = &self.knowledge.words;
        let words = || args.all.iter().map(|word| word.text.as_str());
        let deletes = args.program == "rclone"
            || words().any(|word| word.starts_with("--delete") || is_one_of(word, "-d --remove"));
        let mut places = words()
            .skip_while(|word| !is_one_of(word, "sync rsync mirror"))
            .skip(1)
            .filter(|word| !word.starts_with('-'));
        let (Some(source), Some(destination), true) =
            (places.next(), places.next(), deletes && phrase.is_infrastructure)
        else {
            return false;
        };
        // Sites are deployed by mirroring the build output, so that is ordinary.
        let is_built = |part: &str| {
            [&lists.generated_folders, &lists.build_folders, &lists.public_folders]
                .iter()
                .any(|list| list.contains(part))
        };
        match destination
            .split_once(':')
            .filter(|(scheme, _)| scheme.len() > 1)
            .map(|(_, bucket)| bucket.trim_matches('/'))
        {
            None if source.contains(':') => self.discard(destination, Verb::Delete, Resource::Files),
            Some(bucket) if !bucket.contains('/') && !source.split('/').any(is_built) => {
                let impact = Impact::new(Verb::Overwrite, Resource::Data).named([bucket]);
                self.effect("teardown");
                self.impact(Impact { places: phrase.places.clone(), system: System::Cloud, ..impact });
            }
            _ => {}
        }
        true
    }

    /// Judges a task whose commands are not known by its name, such as `db:reset`.
    pub fn judge_task(&mut self, name: &str) {
        let phrase = Phrase { words: split(name), places: place(name).into_iter().collect(), ..Phrase::default() };
        if phrase.words.iter().any(|word| self.is_noun(word)) {
            self.judge_phrase(&phrase);
        }
        if phrase.words.first().is_some_and(|word| word == "deploy") {
            self.publish_site();
        }
    }

    fn phrase_of(&self, args: &Args<'_>, typed: Option<&str>) -> Phrase {
        let lists = &self.knowledge.words;
        // Only the capitals of a cmdlet such as `Remove-AzResourceGroup` show its words.
        let name = typed.filter(|typed| typed.eq_ignore_ascii_case(args.program)).unwrap_or(args.program);
        let mut phrase = Phrase {
            // A script's extension says nothing.
            words: split(name.split('.').next().unwrap_or_default()),
            is_infrastructure: lists.infrastructure_programs.contains(args.program),
            system: self.system_of(args.program),
            ..Phrase::default()
        };
        let mut settings: Vec<(&str, &str)> = Vec::new();
        let (mut words, mut operands) = (budget::metered(args.all).map(|word| word.text.as_str()).peekable(), 0);
        while let Some(word) = words.next() {
            if word == "--" {
                break;
            } else if word.starts_with('-') {
                let is_switch = split(word).last().is_some_and(|last| lists.switches.contains(last));
                let value = || {
                    words
                        .next_if(|next| !is_switch && !next.starts_with('-') && !lists.delete_verbs.contains(next))
                        .unwrap_or_default()
                };
                settings.push(word.split_once('=').unwrap_or_else(|| (word, { value }())));
            } else if let Some(setting) = word.split_once('=').filter(|_| !word.contains("://")) {
                settings.push(setting);
            } else {
                operands += 1;
                self.add_operand(&mut phrase, word, operands);
            }
        }
        let is_remote = settings.iter().any(|(key, _)| is_one_of(key, "--linked --remote --db-url --project-ref"));
        for (key, value) in settings {
            phrase.add_setting(key, value, lists);
        }
        if !is_remote && phrase.has_phrase(&lists.local_phrases) {
            phrase.places.push("localhost".into());
        }
        if let Some(input) = args.input.filter(|input| !input.partial) {
            phrase.add_setting("", &input.text, lists);
        }
        phrase
    }

    /// An operand is a subcommand if it holds a verb or a noun, or comes before them. Otherwise it is a name.
    fn add_operand(&self, phrase: &mut Phrase, operand: &str, position: usize) {
        let lists = &self.knowledge.words;
        let (head, name) = operand.split_once('/').filter(|(kind, _)| self.is_noun(kind)).unwrap_or((operand, ""));
        let is_word = head.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_:,".contains(&byte))
            || (position <= 2 && head.starts_with("ecto."));
        let acts = |word: &String| {
            [&lists.destroy_verbs, &lists.delete_verbs, &lists.reset_verbs, &lists.create_verbs, &lists.read_verbs]
                .iter()
                .any(|list| list.contains(word))
        };
        let has_verb = phrase.words.iter().any(acts);
        let is_subcommand = is_word
            && position <= MAX_SUBCOMMAND_WORDS
            && (!has_verb
                || (phrase.names.is_empty() && head.split(',').all(|word| self.is_noun(&word.to_ascii_lowercase()))));
        if is_subcommand {
            phrase.words.extend(split(head));
            phrase.names.extend(place(name));
        } else if operand.contains("://") && !has_verb {
            phrase.places.extend(place(operand));
        } else if !operand.rsplit_once('.').is_some_and(|(_, end)| is_one_of(end, "dump sql gz bak tar json yml yaml"))
        {
            phrase.names.extend(place(operand));
            phrase.add_setting("", operand, lists);
        }
    }

    fn is_noun(&self, word: &str) -> bool {
        let lists = &self.knowledge.words;
        [&lists.minor_nouns, &lists.data_nouns, &lists.infrastructure_nouns, &lists.protection_nouns]
            .iter()
            .any(|list| is_listed(list, word))
    }

    fn system_of(&self, program: &str) -> Option<System> {
        let lists = &self.knowledge.words;
        let systems = [
            (System::Kubernetes, &lists.kubernetes_programs),
            (System::Terraform, &lists.planners),
            (System::Cloud, &lists.cloud_programs),
        ];
        systems.into_iter().find(|(_, programs)| programs.contains(program)).map(|(system, _)| system)
    }

    /// Notes a command that chooses or shows the context in which later commands work.
    fn note_context(&mut self, args: &Args<'_>, phrase: &Phrase) {
        let Some(system) = phrase.system else { return };
        let says = |words: &str| phrase.words.iter().any(|word| is_one_of(word, words));
        let is_switcher = is_one_of(args.program, "kubectx kubens");
        let last = args.all.last().and_then(|word: &Value| place(word.text.rsplit('=').next()?));
        if says("port") && says("forward") {
            let ports = args.operands.iter().filter_map(|word| word.text.split(':').next()?.parse::<u16>().ok());
            for port in ports {
                self.note(Note::Tunnel(format!("//localhost:{port}"), phrase.places.clone()));
            }
        } else if !is_switcher
            && !says("context contexts config workspace stack account identity kubeconfig credentials")
        {
        } else if let Some(name) = last.filter(|_| is_switcher || says("use select new set activate init update")) {
            self.note(Note::Context(if says("kubeconfig") { System::Kubernetes } else { system }, name));
        } else if !says("profiles") {
            self.note(Note::Shows(Listing::Context(system), String::new()));
        }
    }

    /// A deployment or a release makes the project's public files public.
    fn note_publishing(&mut self, phrase: &Phrase) {
        let lists = &self.knowledge.words;
        let deploys = phrase.words.iter().take(4).any(|word| is_one_of(word, "deploy publish"));
        if lists.site_publishers.contains(&self.context.program)
            && (deploys || phrase.words.len() <= 2 && phrase.verb_is_absent(lists))
        {
            self.publish_site();
        }
    }
}
