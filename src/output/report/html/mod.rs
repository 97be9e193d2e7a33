//! The report as one page that needs nothing else. The data goes in as JSON, and the script makes only text of it.

mod data;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use sha2::{Digest as _, Sha256};

use crate::model::event::json_line;
pub use data::{Background, Page};

const TEMPLATE: &str = include_str!("page.html");
const STYLES: [&str; 6] = [
    include_str!("page.css"),
    include_str!("incidents.css"),
    include_str!("summary.css"),
    include_str!("list.css"),
    include_str!("detail.css"),
    include_str!("media.css"),
];
/// They share one scope, and the last starts the page.
const SCRIPTS: [&str; 7] = [
    include_str!("text.js"),
    include_str!("summary.js"),
    include_str!("incidents.js"),
    include_str!("detail.js"),
    include_str!("search.js"),
    include_str!("list.js"),
    include_str!("start.js"),
];

fn assemble(data: &impl Serialize) -> String {
    // A browser hashes the text after turning CRLF, which a Windows checkout may have, into LF.
    let (style, script) = (STYLES.concat().replace('\r', ""), SCRIPTS.concat().replace('\r', ""));
    let hash = |text: &str| STANDARD.encode(Sha256::digest(text));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{}'; script-src 'sha256-{}'; base-uri 'none'; form-action 'none'; \
         require-trusted-types-for 'script'; trusted-types 'none'",
        hash(&style),
        hash(&script)
    );
    // The data goes in last, so that nothing in it is taken for a slot. Without `<` it cannot end its element.
    TEMPLATE
        .replacen("{{policy}}", &policy, 1)
        .replacen("{{style}}", &style, 1)
        .replacen("{{script}}", &script, 1)
        .replacen("{{data}}", &json_line(data).replace('<', "\\u003c"), 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_can_neither_end_its_element_nor_fill_a_slot() {
        let (harmless, hostile) = (assemble(&""), assemble(&"</script><!--{{script}}"));
        assert_eq!(hostile.matches('<').count(), harmless.matches('<').count());
        assert!(hostile.contains(r#""\u003c/script>\u003c!--{{script}}""#));
    }
}
