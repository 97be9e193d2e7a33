//! Works out the tool calls in a code-mode script, without running it.
//!
//! It follows what can be known from the text: literals, variables, templates, loops over lists and the script's own
//! functions. Both sides of a branch that cannot be decided count as attempted.

mod builtins;
mod evaluate;
mod lexer;
mod parser;
mod value;

/// Stands in a string for a part that only running the script would tell.
pub const UNKNOWN: &str = "${…}";
const MAX_SCRIPT_BYTES: usize = 4 << 20;

/// A call of a tool inside a script.
#[derive(Debug, PartialEq)]
pub struct InnerCall {
    /// What follows `tools.`, with its dots. The global `fetch` is `fetch`.
    pub tool: String,
    /// The first argument. For `fetch` it is the options, with the `url` among them.
    pub arguments: serde_json::Value,
    /// Whether no part of the arguments is [`UNKNOWN`].
    pub exact: bool,
}

/// The calls that a script makes.
#[derive(Debug, Default)]
pub struct Analysis {
    pub calls: Vec<InnerCall>,
    /// Whether the script can make no call but these.
    pub complete: bool,
}

impl InnerCall {
    /// Whether the argument of this name is known in full. Others, such as a process's number, may not be.
    pub fn knows(&self, key: &str) -> bool {
        let is_spread = self.arguments.as_object().is_none_or(|fields| fields.keys().any(|key| key.contains(UNKNOWN)));
        self.exact || (!is_spread && !self.arguments[key].to_string().contains(UNKNOWN))
    }
}

/// Works out the calls in a script.
pub fn analyse(script: &str) -> Analysis {
    let program = (script.len() <= MAX_SCRIPT_BYTES).then(|| parser::parse(lexer::tokens(script)?)).flatten();
    program.map(|program| evaluate::run(&program)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commands(script: &str) -> Option<Vec<String>> {
        let analysis = analyse(script);
        let resolved = analysis.complete && analysis.calls.iter().all(|call| call.exact);
        resolved.then(|| analysis.calls.iter().map(|call| call.arguments["cmd"].as_str().unwrap().to_owned()).collect())
    }

    #[test]
    fn commands_are_followed_through_variables_loops_and_functions() {
        for script in [
            r#"text(await tools.exec_command({"cmd": "cat a"})); await tools["exec_command"]({cmd: 'cat \x62'})"#,
            "for (const name of ['a', 'b']) {\n text(await tools.exec_command({cmd: `cat ${name}`}))\n}",
            "const r = await Promise.all(['a', 'b'].map(async (f) => tools.exec_command({cmd: 'cat ' + f})));",
            "async function run(cmd) { return await tools.exec_command({cmd}) }\nawait run('cat a'); await run(['cat', 'b'].join(' '))",
            "const {exec_command: sh} = tools, all = []; all.push('a'); all.push('b')\nfor (let i = 0; i < all.length; i++) sh({cmd: `cat ${all[i]}`})",
            "const r = await tools.exec_command({cmd: 'cat a'}); if (/[/']/.test(r?.output ?? '')) { tools.exec_command({...{cmd: atob('Y2F0IGI=')}}) }",
            "for (const [, cmd] of Object.entries({x: 'cat a', y: String.raw`cat b`})) try { tools.exec_command({cmd}) } catch (e) { text(e) }",
            "// tools.exec_command({cmd: 'no'})\nconst note = \"tools.exec_command({cmd: 'no'})\"; 'a b'.split(' ').forEach(f => tools.exec_command({cmd: `cat ${f}`}))",
        ] {
            assert_eq!(commands(script), Some(vec!["cat a".into(), "cat b".into()]), "{script}");
        }
    }

    #[test]
    fn commands_that_depend_on_running_the_script_are_not_resolved() {
        for script in [
            "const r = await tools.exec_command({cmd: 'ls'}); await tools.exec_command({cmd: r.output})",
            "let cmd = 'ls'; if (load('x')) cmd = 'id'; tools.exec_command({cmd})",
            "for (const f of load('files')) tools.exec_command({cmd: `cat ${f}`})",
            "tools[load('name')]({cmd: 'ls'})",
            "eval(load('code'))",
            "mystery(tools)",
            "const a = {cmd: 'ls'}; Object.assign(a, load('x')); tools.exec_command(a)",
            "tools.exec_command({cmd: 'ls'",
        ] {
            assert_eq!(commands(script), None, "{script}");
        }
    }

    #[test]
    fn scripts_that_nest_or_grow_without_end_are_given_up() {
        let deep = ["(".repeat(100_000), "`${".repeat(100_000), "1+".repeat(100_000) + "1", "a.".repeat(100_000) + "a"];
        let endless = [
            "function f() { f(); f() } f()",
            "let s = 'x'; for (let i = 0; i < 60; i++) s += s; tools.exec_command({cmd: s})",
        ];
        for script in deep.iter().map(String::as_str).chain(endless) {
            assert_eq!(commands(script), None);
        }
    }
}
