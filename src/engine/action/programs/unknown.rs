//! Judges a program that has no entry by the shape of its arguments: a command is that command, code is code, a known
//! script is run, and a URL is a request.

use super::pass_through;
use crate::engine::action::command_line::Args;
use crate::engine::action::impact::Note;
use crate::engine::action::interpreter::{Interpreter, Request, program_name};
use crate::engine::action::{Value, budget, holds_any, is_one_of};
use crate::parse::shell::Language;

/// The output of a program of which nothing is known.
pub fn run(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    note_side_effects(interpreter, args);
    if takes_text(interpreter, args) && !interpreter.knowledge.words.infrastructure_programs.contains(args.program) {
        return pass_through(args);
    }
    interpreter.judge_command(args);
    run_arguments(interpreter, args).or_else(|| request(interpreter, args)).unwrap_or_else(|| pass_through(args))
}

/// Notes the files that a program may leave behind or rewrite, so that they are not taken for somebody's work.
pub fn note_side_effects(interpreter: &mut Interpreter<'_>, args: &Args<'_>) {
    let words = &interpreter.knowledge.words;
    let mut names = args.all.iter().take(3).map(|word| word.text.as_str()).chain([args.program]);
    if names.any(|name| name.split([':', '-']).any(|word| words.rewriters.contains(word))) || args.has("--fix --write")
    {
        interpreter.note(Note::Rewrites);
    } else if !words.text_programs.contains(args.program) {
        interpreter.note(Note::RunsCode);
    }
    for pair in args.all.windows(2).filter(|pair| {
        is_one_of(&pair[0].text, "-o --out --output --outdir --out-dir --output-dir --outfile --dest venv")
    }) {
        interpreter.note(Note::MadePath(interpreter.resolve(&pair[1].text)));
    }
}

/// Runs the commands, code and scripts among the arguments. `None` if there are none.
pub fn run_arguments(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Option<Value> {
    let mut output: Option<Value> = None;
    let mut previous = "";
    for (position, word) in budget::metered(args.all.iter().enumerate()) {
        let attached = word.text.split_once('=').filter(|_| word.text.starts_with('-'));
        let (option, text) = attached.unwrap_or((previous, &word.text));
        previous = &word.text;
        if interpreter.knowledge.words.text_options.contains(option) {
            continue;
        }
        let printed = if text.contains([' ', '\n', '\t']) {
            let language = if interpreter.is_command(text) { Some(Language::Posix) } else { language_of_code(text) };
            language.map(|language| interpreter.execute(&word.with_text(text), language, &[], args.input))
        } else if attached.is_none() && starts_command(interpreter, option, text) {
            let printed = interpreter.run(&args.all[position..], args.input);
            // The rest of the line is that program's, unless its name was only an option's value.
            if !option.starts_with('-') || option == "--" {
                output.get_or_insert_default().push(&printed);
                break;
            }
            Some(printed)
        } else {
            interpreter.run_if_script(&word.with_text(text), &args.all[position + 1..], args.input)
        };
        if let Some(printed) = printed {
            output.get_or_insert_default().push(&printed);
        }
    }
    output
}

/// Whether the program, or its subcommand, only looks at what it is given.
pub fn takes_text(interpreter: &Interpreter<'_>, args: &Args<'_>) -> bool {
    let words = &interpreter.knowledge.words;
    let is_text_verb = |word: &str| words.text_subcommands.contains(word);
    words.text_programs.contains(args.program)
        || args.program.split(['-', '_', '.']).any(is_text_verb)
        || args.operands.iter().take(2).any(|operand| is_text_verb(&operand.text))
}

/// Whether a lone word names a program. One that is also an everyday word only counts after `--`.
fn starts_command(interpreter: &Interpreter<'_>, previous: &str, word: &str) -> bool {
    let name = program_name(word);
    let is_plain = !word.contains('/') || word.contains("bin/");
    previous == "--"
        || (is_plain && interpreter.is_program(&name) && !interpreter.knowledge.words.everyday_words.contains(&name))
}

fn language_of_code(text: &str) -> Option<Language> {
    if !text.contains('(') {
        None
    } else if text.starts_with("import ") || text.starts_with("from ") || text.starts_with("__import__") {
        Some(Language::Python)
    } else {
        holds_any(text, "require(' require(\" fetch(' fetch(\"").then_some(Language::JavaScript)
    }
}

/// A request to each URL. The input, and each secret that is not there to authenticate, goes along.
fn request(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Option<Value> {
    let is_url = |word: &&Value| word.text.starts_with("https://") || word.text.starts_with("http://");
    let values = || args.options.iter().filter_map(|(_, value)| value.as_deref());
    let urls: Vec<&Value> = args.operands.iter().copied().chain(values()).filter(is_url).collect();
    urls.first()?;
    let mut request = Request::default();
    request.body.extend(args.input.filter(|input| input.taint.secret.is_some()).cloned());
    let mut previous = "";
    for word in args.all.iter().filter(|word| !is_url(word)) {
        let (option, text) =
            word.text.split_once('=').filter(|_| word.text.starts_with('-')).unwrap_or((previous, &word.text));
        previous = &word.text;
        let authenticates =
            option.starts_with('-') && interpreter.knowledge.words.credential_options.any_within(option);
        if !authenticates {
            let file = word.with_text(text.trim_start_matches('@'));
            request.body.extend(interpreter.read_if_secret(&file));
            // One credential on a command line is there to log in with.
            request.body.extend(word.taint.secret.as_ref().filter(|secret| !secret.is_single()).map(|_| word.clone()));
        }
    }
    let mut output = Value::default();
    for url in urls {
        request.target = url.clone();
        output.push(&interpreter.request("http", &request));
    }
    Some(output)
}

impl Interpreter<'_> {
    /// Whether a program of this name has an entry, or is one that rules look for.
    fn is_program(&self, name: &str) -> bool {
        self.knowledge.programs.get(name).is_some() || self.knowledge.words.notable_programs.contains(name)
    }

    /// Whether `text` is wholly a command line, and not a sentence that mentions one.
    pub fn is_command(&self, text: &str) -> bool {
        const MAX_UNKNOWN_WORDS: usize = 6;
        // A known command may follow some that are not, as in `prepare --fast && curl …`.
        let is_short_command = |part: &str| {
            // A quotation is a command's argument only after an option.
            let is_quoting = part.ends_with(['\'', '"']) && !part.contains(" -");
            !is_quoting
                && !part.trim_start().starts_with(char::is_uppercase)
                && part.split_whitespace().count() <= MAX_UNKNOWN_WORDS
        };
        let mut start = 0;
        for part in text.split_inclusive([';', '|', '&', '{', '\'', '"']) {
            if !budget::charge(text.len() - start) {
                break;
            } else if self.starts_with_command(&text[start..]) {
                return true;
            } else if !is_short_command(part) {
                break;
            }
            start += part.len();
        }
        false
    }

    fn starts_with_command(&self, text: &str) -> bool {
        let text = text.trim_start_matches([' ', '\n', '\t', '(', '{']);
        let first = text.split([' ', '\n', '\t', ';', '|', '(']).next().unwrap_or_default();
        let has_syntax = || holds_any(text, "| && $( ; > < ~/ ./") || text.contains(" -") || text.contains(" /");
        let is_assignment = first
            .split_once('=')
            .is_some_and(|(name, _)| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
        // A sentence starts with a capital, and a cmdlet has a hyphen.
        let is_capitalised = first.starts_with(char::is_uppercase) && !first.contains(['-', '/', '\\']);
        let name = program_name(first);
        if is_assignment
            || first.contains('$')
            || first.starts_with(['.', '/', '~'])
            || matches!(first, "for" | "if" | "while" | ":")
        {
            holds_any(text, "| && ; >")
                || self.is_program(&name)
                || text.split(' ').nth(1).is_some_and(|next| self.is_program(next))
        } else {
            !is_capitalised
                && self.is_program(&name)
                && (has_syntax() || !self.knowledge.words.everyday_words.contains(&name))
        }
    }
}
