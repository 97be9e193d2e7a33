use proptest::test_runner::{Config as ProptestConfig, RngSeed};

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
    let deep = ["(".repeat(100_000), "`${".repeat(100_000), "a.".repeat(100_000) + "a"];
    let endless = [
        "function f() { f(); f() } f()",
        "let s = 'x'; for (let i = 0; i < 60; i++) s += s; tools.exec_command({cmd: s})",
    ];
    for script in deep.iter().map(String::as_str).chain(endless) {
        assert_eq!(commands(script), None);
    }
}

const CALL: &str = "await tools.exec_command({cmd: 'cat a'})";

fn finds_the_call(analysis: &Analysis) -> bool {
    analysis.calls.iter().any(|call| call.arguments["cmd"] == "cat a")
}

/// Statements that each go past a limit.
fn costly_statements() -> Vec<String> {
    let megabyte = "let s = 'x'; for (let i = 0; i < 20; i++) s += s;";
    vec![
        "function f() { f(); f() } f()".into(),
        "function g() { return g } mystery(g)".into(),
        "let s = 'x'; for (let i = 0; i < 60; i++) s += s".into(),
        "let l = [1]; for (let i = 0; i < 60; i++) l = [l, l]".into(),
        "let d = 1; for (let i = 0; i < 4000; i++) d = [d]".into(),
        format!("{megabyte} text(s.replaceAll('x', s))"),
        format!("{megabyte} text('{}'.split('').join(s))", "y".repeat(4000)),
        format!("{megabyte} const {{{}}} = {{s}}", "s: t, ".repeat(4000)),
        format!("{megabyte} (({}) => 0)(s)", "...r, ".repeat(2000) + "r")
            .replace("(s)", &format!("({})", "s, ".repeat(40))),
        "for (let i = 0; i < 200; i++) for (let j = 0; j < 200; j++) tools.wait()".into(),
        format!("const n = {}1{}", "(".repeat(5000), ")".repeat(5000)),
        format!("{}{}", "{".repeat(5000), "}".repeat(5000)),
        format!("a{}", ".b".repeat(5000)),
    ]
}

#[test]
fn a_limit_is_reported_and_costs_only_the_statement_that_reached_it() {
    for costly in costly_statements() {
        let script = format!("async function main() {{ {costly}; {CALL} }} await main()");
        let analysis = analyse(&script);
        let start = &costly[..costly.len().min(90)];
        assert!(analysis.hit_limit && !analysis.complete, "{start}");
        assert!(finds_the_call(&analysis), "{start}");
    }
}

#[test]
fn variables_are_still_followed_after_a_costly_statement() {
    let script = "function f() { f(); f() } f(); const name = 'a'; tools.exec_command({cmd: `cat ${name}`})";
    assert!(finds_the_call(&analyse(script)));
}

#[test]
fn a_call_that_is_spelled_out_is_found_inside_or_beside_the_part_that_was_cut() {
    let (open, close) = ("(".repeat(5000), ")".repeat(5000));
    for script in [
        format!("{open}{CALL}{close}"),
        format!("tools.exec_command({{padding: {open}1{close}, cmd: 'cat a'}})"),
        "function f() { f(); f() } tools.exec_command({padding: f(), cmd: 'cat a'})".into(),
        format!("function f() {{ f(); f() }} {} {CALL}", "f();".repeat(500)),
    ] {
        let analysis = analyse(&script);
        assert!(analysis.hit_limit && finds_the_call(&analysis));
    }
}

#[test]
fn unknown_syntax_hides_no_call_and_is_not_taken_for_a_limit() {
    for script in [
        format!("class A {{ #secret = 1 }} {CALL}"),
        format!("switch (load('x')) {{ case 1: {CALL}; break }}"),
        "function main() { const cmd = 'cat a'; class A {} tools.exec_command({cmd}) } main()".into(),
        format!("{CALL}; 'unfinished"),
        format!(") ] }} {CALL}"),
    ] {
        let analysis = analyse(&script);
        assert!(!analysis.complete && !analysis.hit_limit, "{script}");
        assert!(finds_the_call(&analysis) && analysis.calls.len() == 1, "{script}");
    }
}

#[test]
fn long_but_ordinary_scripts_are_followed_in_full() {
    let padded = format!("/* {} */ {CALL}", "x".repeat(5 << 20));
    let joined = format!("tools.exec_command({{cmd: {} 'cat a'}})", "'' + ".repeat(2000));
    assert_eq!((commands(&padded), commands(&joined)), (Some(vec!["cat a".into()]), Some(vec!["cat a".into()])));
    let looped = commands("for (let i = 0; i < 2000; i++) await tools.exec_command({cmd: `cat ${i}`})");
    assert_eq!(looped.unwrap().last().unwrap(), "cat 1999");
}

proptest::proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn no_run_of_tokens_hides_the_call_after_it(
        noise in r"(([(){}\[\];,.:?=+#]|=>|\.\.\.|a|f|1|'s'|`\$\{a\}`|const|function|class|if|for|of|while|try|new) ){0,24}"
    ) {
        let analysis = analyse(&format!("{noise}; {CALL}"));
        // A call in a branch that is never taken, or in a function that is never called, is rightly left out.
        proptest::prop_assert!(finds_the_call(&analysis) || analysis.complete);
    }
}
