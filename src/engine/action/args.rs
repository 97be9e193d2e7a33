//! A program's arguments, split into options and operands.

use std::borrow::Cow;

use super::flow::Value;
use super::is_one_of;

/// PowerShell parameters that take a value, in the order in which an abbreviation resolves.
const PARAMETERS: &str = "-path -literalpath -filepath -uri -url -body -method -headers -infile -outfile -form -value \
    -destination -destinationpath -name -filter -include -exclude -pattern -encoding -contenttype -useragent -itemtype \
    -argumentlist -command -inputobject -source -to -from -subject -attachments -smtpserver -erroraction -timeoutsec \
    -totalcount -tail -first -last -depth -typename -windowstyle -verb -workingdirectory -credential -token -newname \
    -childpath -context -target -type -server -execute -argument -scriptblock -propertytype -binarypathname -id";
const SWITCHES: &str = "-recurse -force -raw -append -whatif -wait -quiet -list";

/// How a program reads its command line.
#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Options anywhere, short ones in clusters.
    Unix,
    /// The first operand starts another command line.
    Wrapper,
    /// `/option` as well as `-option`, in any case and never clustered.
    Windows,
    /// Parameters may be abbreviated, and those that name a path count as operands.
    Cmdlet,
}

pub struct Args<'v> {
    pub program: &'v str,
    pub all: &'v [Value],
    pub options: Vec<(Cow<'v, str>, Option<Cow<'v, Value>>)>,
    pub operands: Vec<&'v Value>,
    /// What a pipe or redirect gives the program.
    pub input: Option<&'v Value>,
}

impl<'v> Args<'v> {
    /// `valued` lists the options that take a value.
    pub fn parse(program: &'v str, all: &'v [Value], input: Option<&'v Value>, style: Style, valued: &str) -> Self {
        let mut args = Self { program, all, options: Vec::new(), operands: Vec::with_capacity(all.len()), input };
        let mut rest = all.iter();
        while let Some(word) = rest.next() {
            let text = word.text.as_str();
            let is_slashed = style == Style::Windows && text.starts_with('/') && !text.starts_with("/tmp/");
            if text == "--" {
                args.operands.extend(rest.by_ref());
            } else if text.len() < 2 || !(text.starts_with('-') || is_slashed) {
                args.operands.push(word);
                if style == Style::Wrapper {
                    args.operands.extend(rest.by_ref());
                }
            } else if matches!(style, Style::Windows | Style::Cmdlet) {
                args.windows_option(word, &mut rest, style, valued);
            } else if text.starts_with("--") || (text.len() > 2 && is_one_of(text, valued)) {
                args.options.push(match text.split_once('=') {
                    Some((name, value)) => (name.into(), Some(Cow::Owned(word.with_text(value)))),
                    None => (text.into(), is_one_of(text, valued).then(|| rest.next()).flatten().map(Cow::Borrowed)),
                });
            } else {
                args.cluster(word, &mut rest, valued);
            }
        }
        args
    }

    fn cluster(&mut self, word: &'v Value, rest: &mut impl Iterator<Item = &'v Value>, valued: &str) {
        const LONGEST_CLUSTER: usize = 16;
        for (at, letter) in word.text.char_indices().skip(1).take(LONGEST_CLUSTER) {
            let (head, attached) = word.text.split_at(at + letter.len_utf8());
            let name: Cow<'v, str> = if at == 1 { head.into() } else { format!("-{letter}").into() };
            if !is_one_of(&name, valued) {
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
        style: Style,
        valued: &str,
    ) {
        let (name, attached) =
            word.text.split_once(':').map_or((&*word.text, None), |(name, value)| (name, Some(value)));
        let mut name = name.to_ascii_lowercase();
        let mut takes_value = is_one_of(&name, valued);
        if style == Style::Cmdlet {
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

    pub fn has(&self, names: &str) -> bool {
        self.options.iter().any(|(name, _)| is_one_of(name, names))
    }

    pub fn values<'s>(&'s self, names: &'s str) -> impl Iterator<Item = &'s Value> {
        self.options.iter().filter(move |(name, _)| is_one_of(name, names)).filter_map(|(_, value)| value.as_deref())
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

    /// The words from an operand on, options included.
    pub fn words_from(&self, position: usize) -> &'v [Value] {
        let operand = self.operands.get(position);
        let start = operand.and_then(|operand| self.all.iter().position(|word| std::ptr::eq(word, *operand)));
        start.map_or(&[], |start| &self.all[start..])
    }

    /// The words after an operand, read afresh as a subcommand's.
    pub fn after(&self, position: usize, style: Style, valued: &str) -> Self {
        Self::parse(self.program, self.words_from(position).get(1..).unwrap_or_default(), self.input, style, valued)
    }

    /// The words after `--`.
    pub fn after_dashes(&self) -> &'v [Value] {
        self.all.iter().position(|word| word.text == "--").map_or(&[], |dashes| &self.all[dashes + 1..])
    }

    pub fn input(&self) -> Value {
        self.input.cloned().unwrap_or_default()
    }

    /// Whether the program only shows its help, or what it would do.
    pub fn is_dry_run(&self) -> bool {
        let asks = |(name, value): &(Cow<'_, str>, Option<Cow<'_, Value>>)| {
            matches!(&**name, "--help" | "--dry-run" | "--dryrun" | "-whatif" | "/?")
                && !value.as_ref().is_some_and(|value| matches!(&*value.text, "none" | "false" | "$false"))
        };
        let only = |word: &Value| matches!(&*word.text, "-h" | "--version");
        self.options.iter().any(asks)
            || self
                .all
                .last()
                .is_some_and(|last| last.text == "-help" || (last.text == "help" && self.program == "aws"))
            || (self.all.last().is_some_and(only) && self.options.len() == 1)
    }
}
