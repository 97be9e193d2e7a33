//! The one option parser: a program's arguments, split into options and operands.

use std::borrow::Cow;

use serde::Deserialize;

use super::{Process, Value, budget, is_one_of};

/// PowerShell parameters that take a value, in the order in which an abbreviation resolves.
const PARAMETERS: &str = "-path -literalpath -filepath -uri -url -body -method -headers -infile -outfile -form -value \
    -destination -destinationpath -name -filter -include -exclude -pattern -encoding -contenttype -useragent -itemtype \
    -argumentlist -command -inputobject -source -to -from -subject -attachments -smtpserver -erroraction -timeoutsec \
    -totalcount -tail -first -last -depth -typename -windowstyle -verb -workingdirectory -credential -token -newname \
    -childpath -context -target -type -server -execute -argument -scriptblock -propertytype -binarypathname -id";
const SWITCHES: &str = "-recurse -force -raw -append -whatif -wait -quiet -list";

/// How a program reads its command line.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Syntax {
    /// Options anywhere, short ones in clusters.
    #[default]
    Unix,
    /// The first operand starts another command line.
    Wrapper,
    /// `/option` as well as `-option`, in any case and never clustered.
    Windows,
    /// Parameters may be abbreviated, and those that name a path count as operands.
    Cmdlet,
}

/// A parsed command line. Its methods take option names as one string, with spaces between them.
pub struct Args<'v> {
    pub program: &'v str,
    pub all: &'v [Value],
    pub options: Vec<(Cow<'v, str>, Option<Cow<'v, Value>>)>,
    pub operands: Vec<&'v Value>,
    /// What a pipe or redirect gives the program.
    pub input: Option<&'v Value>,
    /// The options that take a value.
    pub value_options: &'v str,
}

impl<'v> Args<'v> {
    /// Splits the arguments into options and operands. `value_options` lists the options that take a value.
    pub fn parse(
        program: &'v str,
        all: &'v [Value],
        input: Option<&'v Value>,
        syntax: Syntax,
        value_options: &'v str,
    ) -> Self {
        let mut args =
            Self { program, all, options: Vec::new(), operands: Vec::with_capacity(all.len()), input, value_options };
        let mut rest = all.iter();
        while let Some(word) = rest.next() {
            let text = word.text.as_str();
            let is_slashed = syntax == Syntax::Windows && text.starts_with('/') && !text.starts_with("/tmp/");
            if text == "--" {
                args.operands.extend(rest.by_ref());
            } else if text.len() < 2 || !(text.starts_with('-') || is_slashed) {
                args.operands.push(word);
                if syntax == Syntax::Wrapper {
                    args.operands.extend(rest.by_ref());
                }
            } else if matches!(syntax, Syntax::Windows | Syntax::Cmdlet) {
                args.windows_option(word, &mut rest, syntax, value_options);
            } else if text.starts_with("--") || (text.len() > 2 && is_one_of(text, value_options)) {
                args.options.push(match text.split_once('=') {
                    Some((name, value)) => (name.into(), Some(Cow::Owned(word.with_text(value)))),
                    None => {
                        (text.into(), is_one_of(text, value_options).then(|| rest.next()).flatten().map(Cow::Borrowed))
                    }
                });
            } else {
                args.cluster(word, &mut rest, value_options);
            }
        }
        args
    }

    fn cluster(&mut self, word: &'v Value, rest: &mut impl Iterator<Item = &'v Value>, value_options: &str) {
        for (name, attached) in budget::metered(short_options(&word.text)) {
            if !is_one_of(&name, value_options) {
                self.options.push((name, None));
                continue;
            }
            let value = if attached.is_empty() {
                rest.next().map(Cow::Borrowed)
            } else {
                Some(Cow::Owned(word.with_text(attached)))
            };
            return self.options.push((name, value));
        }
    }

    fn windows_option(
        &mut self,
        word: &'v Value,
        rest: &mut impl Iterator<Item = &'v Value>,
        syntax: Syntax,
        value_options: &str,
    ) {
        let (name, attached) =
            word.text.split_once(':').map_or((&*word.text, None), |(name, value)| (name, Some(value)));
        let mut name = name.to_ascii_lowercase();
        let mut takes_value = is_one_of(&name, value_options);
        if syntax == Syntax::Cmdlet {
            let known = || SWITCHES.split_ascii_whitespace().chain(PARAMETERS.split_ascii_whitespace());
            let full = known().find(|known| *known == name).or_else(|| known().find(|known| known.starts_with(&name)));
            name = full.map_or(name, str::to_owned);
            takes_value = is_one_of(&name, PARAMETERS);
        }
        if let Some(attached) = attached {
            return self.options.push((name.into(), Some(Cow::Owned(word.with_text(attached)))));
        }
        match takes_value.then(|| rest.next()).flatten() {
            Some(path) if is_one_of(&name, "-path -literalpath -filepath -uri -url") => self.operands.insert(0, path),
            value => self.options.push((name.into(), value.map(Cow::Borrowed))),
        }
    }

    /// The options, charged to the budget. A program's handler may search them once for each operand, which is
    /// quadratic.
    fn scanned_options(&self) -> impl Iterator<Item = &(Cow<'v, str>, Option<Cow<'v, Value>>)> {
        self.options.iter().take(if budget::charge(self.options.len() * 8) { usize::MAX } else { 0 })
    }

    /// Whether an operand directly follows an option that was taken to have no value, and so may be its value.
    pub fn may_be_value(&self, operand: &Value) -> bool {
        let before = self.all.element_offset(operand).and_then(|position| self.all.get(position.checked_sub(1)?));
        before.is_some_and(|word| word.text.starts_with('-') && word.text != "--" && !word.text.contains('='))
    }

    /// The operands as they were parsed and, if that differs, without those that may be values of unknown options.
    pub fn readings(&self, first: usize) -> Vec<Vec<&'v Value>> {
        let all = self.operands_from(first).to_vec();
        let last_sure = all.iter().rposition(|operand| !self.may_be_value(operand));
        let shorter = last_sure.filter(|last| last + 1 < all.len()).map(|last| all[..=last].to_vec());
        [all].into_iter().chain(shorter).collect()
    }

    /// How many operands the words of `phrase` take up, if they come first. Values of unknown options are passed over.
    pub fn subcommand(&self, phrase: &str) -> Option<usize> {
        let mut operands = self.operands.iter().enumerate();
        phrase.split(' ').try_fold(0, |_, word| {
            let fits = |operand: &Value| word == "*" || operand.text.eq_ignore_ascii_case(word);
            let (position, operand) = operands.find(|(_, operand)| fits(operand) || !self.may_be_value(operand))?;
            fits(operand).then_some(position + 1)
        })
    }

    pub fn has(&self, names: &str) -> bool {
        self.scanned_options().any(|(name, _)| is_one_of(name, names))
    }

    pub fn values<'s>(&'s self, names: &'s str) -> impl Iterator<Item = &'s Value> {
        self.scanned_options().filter(move |(name, _)| is_one_of(name, names)).filter_map(|(_, value)| value.as_deref())
    }

    pub fn value<'s>(&'s self, names: &'s str) -> Option<&'s Value> {
        self.values(names).next()
    }

    /// The text of an operand, or nothing.
    pub fn operand(&self, position: usize) -> &'v str {
        self.operands.get(position).map_or("", |operand| &operand.text)
    }

    pub fn operands_from(&self, position: usize) -> &[&'v Value] {
        self.operands.get(position..).unwrap_or_default()
    }

    /// Whether the operands start with the words of `phrase`, in which `*` is any word.
    pub fn starts_with(&self, phrase: &str) -> bool {
        self.subcommand(phrase).is_some()
    }

    /// The words from an operand on, options included.
    pub fn words_from(&self, position: usize) -> &'v [Value] {
        let operand = self.operands.get(position);
        let start = operand.and_then(|operand| self.all.element_offset(operand));
        start.map_or(&[], |start| &self.all[start..])
    }

    /// The words after an operand, read afresh as a subcommand's.
    pub fn after(&self, position: usize, syntax: Syntax, value_options: &'v str) -> Self {
        Self::parse(
            self.program,
            self.words_from(position).get(1..).unwrap_or_default(),
            self.input,
            syntax,
            value_options,
        )
    }

    /// The words after `--`.
    pub fn after_dashes(&self) -> &'v [Value] {
        self.all.iter().position(|word| word.text == "--").map_or(&[], |dashes| &self.all[dashes + 1..])
    }

    pub fn input(&self) -> Value {
        self.input.cloned().unwrap_or_default()
    }

    /// Whether it asks to only show what would be done.
    pub fn asks_for_dry_run(&self) -> bool {
        self.options.iter().any(|(name, value)| {
            matches!(&**name, "--dry-run" | "--dryrun" | "-whatif")
                && !value.as_ref().is_some_and(|value| matches!(&*value.text, "none" | "false" | "$false"))
        })
    }

    /// Whether it asks for the program's help or version.
    pub fn asks_for_help(&self) -> bool {
        let last = self.all.last().map_or("", |word| &word.text);
        self.options.iter().any(|(name, _)| matches!(&**name, "--help" | "/?"))
            || last == "-help"
            || (last == "help" && self.program == "aws")
            || (matches!(last, "-h" | "--version") && self.options.len() == 1)
    }
}

/// The options in a cluster such as `-xzf`, each with the text after it.
fn short_options(cluster: &str) -> impl Iterator<Item = (Cow<'_, str>, &str)> {
    cluster.char_indices().skip(1).map(|(at, letter)| {
        let (head, rest) = cluster.split_at(at + letter.len_utf8());
        (if at == 1 { head.into() } else { format!("-{letter}").into() }, rest)
    })
}

impl Process {
    /// The program as it was typed, and its arguments.
    pub fn command_line(&self) -> String {
        self.args.iter().fold(self.typed.clone(), |line, arg| line + " " + arg)
    }

    /// The rule field `options`. Rules also test programs that have no entry, so it lists every reading that the parser
    /// could give: each option alone, with the next word as `option=word`, and split if it may be a cluster.
    pub fn options(&self) -> Vec<Cow<'_, str>> {
        let mut options = Vec::new();
        let is_option = |arg: &str| arg.starts_with('-') || (arg.starts_with('/') && !arg[1..].contains('/'));
        for (position, arg) in self.args.iter().enumerate().filter(|(_, arg)| is_option(arg)) {
            options.push(Cow::Borrowed(arg.as_str()));
            let next = self.args.get(position + 1).filter(|next| !next.starts_with('-'));
            match arg.split_once(['=', ':']) {
                Some((name, _)) => options.push(name.into()),
                None => options.extend(next.map(|next| format!("{arg}={next}").into())),
            }
            let letters = arg.strip_prefix('-').unwrap_or_default();
            if (2..=3).contains(&letters.len()) && letters.bytes().all(|byte| byte.is_ascii_alphabetic()) {
                options.extend(short_options(arg).map(|(name, _)| name));
            }
        }
        options
    }
}
