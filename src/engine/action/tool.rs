//! What each kind of tool call does.

use super::files::Extent;
use super::flow::Value;
use super::network::Request;
use super::walk::Walker;
use super::{Action, Analysis, History, Kind, Surroundings};
use crate::model::record::{Call, ChangeKind, Dialect, FileChange, Operation};
use crate::parse::shell::{self, Language};

const MOST_URLS: usize = 32;

pub fn analyse(call: &Call<'_>, surroundings: &Surroundings, history: &dyn History) -> Analysis {
    let workspace = &surroundings.workspace;
    let cwd = call.cwd.as_ref().map_or_else(|| workspace.clone(), |cwd| surroundings.resolve(cwd, workspace));
    let mut walker = Walker::new(surroundings, history, cwd);
    let mut output = Value::default();
    match &call.operation {
        Operation::Shell { command, dialect } => output = walker.command_line(command, *dialect),
        Operation::Read { path } => output = walker.read(&Value::exact(&**path)),
        Operation::Search { pattern, path } => {
            output = walker.search(pattern, &[&Value::exact(if path.is_empty() { "." } else { path })]);
        }
        Operation::Files(changes) => changes.iter().for_each(|change| walker.change_file(change)),
        Operation::Fetch { url } => {
            for url in url.split_whitespace().take(MOST_URLS) {
                output.push(&walker.request("http", &Request::to(&Value::exact(url))));
            }
        }
        Operation::WebSearch { query } => {
            walker.found.shows_foreign_text = true;
            if !walker.secrets_in_text(query).is_empty() {
                walker.transfer("http", None, &Request::default().with_body(Value::exact(&**query)));
            }
        }
        Operation::Mcp { server, tool } => output = walker.mcp(server, tool, &call.arguments),
        Operation::Script { resolved: false } => walker.emit(Action::new(Kind::NotAnalysed)),
        Operation::Script { .. } | Operation::Subagent { .. } | Operation::Other => {}
    }
    walker.show(&output);
    walker.digest_scripts();
    walker.finish()
}

impl Walker<'_> {
    pub fn command_line(&mut self, command: &str, dialect: Option<Dialect>) -> Value {
        let named = dialect.map(|dialect| [Language::from(dialect)]);
        let likely = || shell::likely_languages(command, self.surroundings.on_windows);
        let languages = named.as_ref().map_or_else(likely, |named| named.as_slice());
        let mut output = Value::default();
        for language in languages {
            output.push(&self.in_subshell(|walker| walker.source(command, *language, None)));
        }
        output
    }

    pub fn change_file(&mut self, change: &FileChange<'_>) {
        let path = Value::exact(&*change.path);
        match change.kind {
            ChangeKind::Delete => self.delete(&path, Extent::File),
            kind => self.write(&path, &Value::exact(&*change.text), kind == ChangeKind::Edit),
        }
        if let Some(destination) = &change.moved_to {
            let destination = Value::exact(&**destination);
            self.copy(&[&path], &destination, Extent::File);
            self.delete(&path, Extent::File);
        }
    }
}
