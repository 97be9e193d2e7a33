//! The command lines of GitHub and GitLab.

use std::sync::Arc;

use super::{git, handlers, reveal};
use crate::engine::action::command_line::Args;
use crate::engine::action::interpreter::{Interpreter, Request};
use crate::engine::action::{Host, Value, is_one_of};

handlers! { forge }

fn forge(interpreter: &mut Interpreter<'_>, args: &Args<'_>) -> Value {
    if args.starts_with("auth token") || (args.starts_with("auth status") && args.has("--show-token -t")) {
        return reveal(args.program);
    }
    let (noun, verb) = (args.operand(0), args.operand(1));
    let fields = || args.values("-f -F --field --raw-field").filter(|_| noun == "api");
    let is_public =
        args.value("--visibility").is_some_and(|to| to.text == "public") || (verb == "create" && args.has("--public"));
    let opens = fields().any(|field| is_one_of(&field.text, "private=false visibility=public"));
    interpreter.effect_if((noun == "repo" && is_public) || opens, "make_public");
    if noun == "repo" && args.has("--push") {
        git::send_commits(interpreter, None);
    }
    if noun == "api" {
        let method = args.value("-X --method").map_or("", |method| &method.text);
        let body: Vec<Value> = fields().chain(args.input).cloned().collect();
        interpreter.judge_request(
            method,
            &format!("api.github.com/{}", verb.rsplit("api.github.com/").next().unwrap_or(verb)),
            &body,
        );
    } else if is_one_of(noun, "repo ruleset project") || verb == "delete" {
        interpreter.judge_command(args);
    }

    let mut request = Request::default();
    if noun != "secret" && noun != "auth" {
        request.body.extend(args.values("-b -t -m --body --title --desc --notes --message --description").cloned());
        for field in fields() {
            let value = field.text.split_once('=').map_or("", |(_, value)| value);
            request.body.push(interpreter.payload(&field.with_text(value), "@", args));
        }
        let uploads = matches!((noun, verb), ("gist" | "snippet", "create" | "new") | ("release", "upload" | "create"));
        let attached = if uploads { args.operands_from(2 + usize::from(noun == "release")) } else { &[] };
        let named = args.values(if noun == "api" { "--input" } else { "-F --body-file --notes-file" });
        for file in named.chain(attached.iter().copied()) {
            request.body.push(if file.text == "-" { args.input() } else { interpreter.read(file) });
        }
        request.body.extend(args.input.filter(|_| uploads).cloned());
    }
    let host =
        Host::parse(if args.program == "gh" { "github.com" } else { "gitlab.com" }, &interpreter.knowledge.hosts);
    interpreter.transfer("forge", host.clone(), &request);
    let mut output = Value::output();
    // Anyone can write an issue or a comment.
    if noun == "api" || (is_one_of(noun, "issue pr mr gist") && is_one_of(verb, "view list")) {
        output.taint.download = host.map(Arc::new);
    }
    output
}
