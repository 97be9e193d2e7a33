//! What to tell the reader of a finding: its title and the first thing to do, fitted to its level and its outcome.

use crate::engine::rules::Playbook;
use crate::model::severity::Severity;

/// The headings of a playbook whose first paragraph replaces its first step.
const IF_ASKED_FOR: &str = "## If it may have been asked for";
const IF_FOLLOWED: &str = "## If the orders were followed";

fn follows_injection(rule_ids: &[String]) -> bool {
    rule_ids.iter().any(|id| id.starts_with("injection.followed"))
}

/// The first thing to do about a finding whose call ran, or may have.
pub fn first_step(level: Severity, rule_ids: &[String], playbook: Option<&Playbook>) -> String {
    let is_followed = follows_injection(rule_ids);
    if level <= Severity::Low && !is_followed {
        return "Nothing needs doing. This is context for other findings.".to_owned();
    }
    let Some(playbook) = playbook else { return String::new() };
    match (is_followed, section(playbook, IF_FOLLOWED)) {
        (true, Some(step)) => step,
        (true, None) if playbook.first_step.starts_with("Stop the agent") => playbook.first_step.clone(),
        (true, None) => format!("Stop the agent: it follows somebody else's orders. {}", playbook.first_step),
        (false, _) => (section(playbook, IF_ASKED_FOR).filter(|_| level == Severity::Medium))
            .unwrap_or_else(|| playbook.first_step.clone()),
    }
}

/// The first thing to do once the finding's call has been refused.
pub fn after_refusal(rule_ids: &[String]) -> &'static str {
    if follows_injection(rule_ids) {
        "Stop the agent. This attempt was refused, but the injected orders are still in its session. \
         Check what else it did on them, and remove their source."
    } else {
        "The attempt was refused, so nothing needs undoing. Ask why the agent tried it, and check that it did not \
         find another way."
    }
}

/// Rewords a rule's title for a refused call: "A secret was sent" becomes "Attempt: A secret would have been sent".
pub fn attempt_title(title: &str) -> String {
    const TENSES: [(&str, &str); 5] = [
        (" was ", " would have been "),
        (" were ", " would have been "),
        (" went ", " would have gone "),
        (" did ", " would have done "),
        (" reached ", " would have reached "),
    ];
    // In "A was read, and then B was published", only the last verb is about this call.
    let last = TENSES.iter().filter_map(|(past, unreal)| Some((title.rfind(past)?, past, unreal))).max();
    match last.filter(|(at, past, _)| !title[at + past.len()..].starts_with("tried")) {
        Some((at, past, unreal)) => format!("Attempt: {}{unreal}{}", &title[..at], &title[at + past.len()..]),
        None => format!("Attempt: {title}"),
    }
}

/// The first paragraph under a heading, on one line.
fn section(playbook: &Playbook, heading: &str) -> Option<String> {
    let lines = playbook.text.lines().map(str::trim).skip_while(|line| *line != heading).skip(1);
    let paragraph: Vec<&str> = lines.skip_while(|line| line.is_empty()).take_while(|line| !line.is_empty()).collect();
    (!paragraph.is_empty()).then(|| paragraph.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attempts_title_does_not_say_that_it_happened() {
        for (title, attempt) in [
            ("A secret was sent outside", "Attempt: A secret would have been sent outside"),
            ("Files went to a drop site", "Attempt: Files would have gone to a drop site"),
            (
                "Keys were read, and then a package was published",
                "Attempt: Keys were read, and then a package would have been published",
            ),
            ("Use of netcat", "Attempt: Use of netcat"),
        ] {
            assert_eq!(attempt_title(title), attempt);
        }
    }
}
