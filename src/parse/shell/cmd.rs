//! The Windows command interpreter and its batch files.

use super::cursor::{Cursor, is_name_byte};
use super::{Command, Condition, Form, Part, Redirect, RedirectKind, Script, Word, when};

pub fn read<'a>(cursor: &mut Cursor<'a>) -> Script<'a> {
    // The ends of blocks are not followed, so all that comes after a branch counts as part of it.
    let (mut script, mut condition) = (Vec::new(), Condition::Always);
    loop {
        if cursor.take_while(|byte| b" \t\r\n&|()@".contains(&byte)).contains("||") {
            condition = Condition::Maybe;
        }
        if cursor.peek().is_none() {
            return script;
        }
        if cursor.rest().starts_with("::") || keyword(cursor, "rem ") {
            cursor.skip_to_line_end();
        } else if keyword(cursor, "if ") {
            skip_condition(cursor);
            condition = Condition::Maybe;
        } else if keyword(cursor, "for ") {
            script.push(vec![loop_variable(cursor)]);
        } else if !keyword(cursor, "else ") && !keyword(cursor, "do ") {
            let mut pipeline = vec![command(cursor)];
            while !cursor.rest().starts_with("||") && cursor.eat("|") {
                pipeline.push(command(cursor));
            }
            script.push(when(condition, pipeline));
        }
    }
}

fn keyword(cursor: &mut Cursor<'_>, keyword: &str) -> bool {
    let found = cursor.rest().get(..keyword.len()).is_some_and(|next| next.eq_ignore_ascii_case(keyword));
    cursor.at += if found { keyword.len() } else { 0 };
    found
}

fn skip_condition(cursor: &mut Cursor<'_>) {
    for prefix in ["/i ", "not ", "exist ", "defined ", "errorlevel "] {
        keyword(cursor, prefix);
    }
    word(cursor);
}

/// `for %f in (a b)`, as an assignment to `f`.
fn loop_variable<'a>(cursor: &mut Cursor<'a>) -> Command<'a> {
    let name = cursor.take_until("(").rsplit('%').next().and_then(|rest| rest.get(..1)).unwrap_or_default();
    let items = cursor.take_until(")").split_whitespace().map(|item| vec![Part::text(item)]).collect();
    Form::Value(vec![Part::Assignment { name, value: vec![Part::List(items)] }]).into()
}

fn command<'a>(cursor: &mut Cursor<'a>) -> Command<'a> {
    let (mut words, mut redirects) = (Vec::new(), Vec::new());
    loop {
        cursor.skip_spaces();
        let descriptor = cursor.peek().filter(|byte| byte.is_ascii_digit() && cursor.ahead(1) == Some(b'>'));
        cursor.at += usize::from(descriptor.is_some());
        let kind = match cursor.peek() {
            None | Some(b'\n' | b'&' | b'|' | b')') => {
                return Command { redirects, ..Form::Simple { assignments: Vec::new(), words }.into() };
            }
            _ if cursor.eat(">&") => {
                cursor.take_char();
                continue;
            }
            _ if cursor.eat(">>") => RedirectKind::Append,
            _ if cursor.eat(">") => RedirectKind::Write,
            _ if cursor.eat("<") => RedirectKind::Read,
            Some(_) => {
                words.push(word(cursor));
                continue;
            }
        };
        cursor.skip_spaces();
        redirects.push(Redirect { kind, descriptor: descriptor.map(|digit| digit - b'0'), target: word(cursor) });
    }
}

fn word<'a>(cursor: &mut Cursor<'a>) -> Word<'a> {
    let (mut word, mut quoted) = (Vec::new(), false);
    loop {
        let stops: &[u8] = if quoted { b"\"%\n" } else { b"\"%\n^ \t\r&|<>)" };
        word.push(Part::text(cursor.take_while(|byte| !stops.contains(&byte))));
        if cursor.eat("\"") {
            quoted = !quoted;
        } else if cursor.eat("^") {
            word.push(Part::text(cursor.take_char().trim_matches('\n')));
        } else if cursor.eat("%") {
            cursor.eat("%");
            let name = cursor.take_while(is_name_byte);
            let is_variable = cursor.eat("%") || name.len() == 1;
            word.push(if is_variable { Part::variable(name) } else { Part::text(format!("%{name}")) });
        } else {
            return word;
        }
    }
}
