//! Library calls that touch files and databases.

use super::Call;
use crate::engine::action::impact::Note;
use crate::engine::action::interpreter::{Extent, Interpreter};
use crate::engine::action::{Value, holds_any, is_one_of};

impl Interpreter<'_> {
    /// The value of `call`, if it is one of these.
    pub(super) fn file_call(&mut self, call: &Call<'_>) -> Option<Value> {
        let (first, second) = (call.argument(0), call.argument(1));
        let is_file_module = call.receiver.text.is_empty() || holds_any(call.module, "fs os shutil file dir io");
        match call.name {
            "open" | "fopen" if second.text.trim_start_matches("mode=").starts_with(['w', 'a']) => {
                self.write(&first, &Value::default(), !second.text.contains('w'));
                return Some(Value { is_open_file: true, ..Value::exact(first.text) });
            }
            "write" | "writelines" if call.receiver.is_open_file => {
                self.write(&Value::exact(&call.receiver.text), &first, true);
            }
            "dump" if second.is_open_file => self.write(&Value::exact(&second.text), &first, true),
            "open" | "fopen" | "read_text" | "read_bytes" | "readfilesync" | "readfile" | "createreadstream"
            | "readalltext" | "readallbytes" | "readalllines" | "readtextfile" | "readtextfilesync"
            | "file_get_contents" | "read_to_string" | "readstring" => {
                return Some(self.read(&call.path()));
            }
            "read" | "file" if is_one_of(call.module, "file bun fs std.fs") => return Some(self.read(&first)),
            "write_text" | "write_bytes" => self.write(call.receiver, &first, false),
            "writefilesync" | "writefile" | "writealltext" | "writeallbytes" | "file_put_contents" => {
                self.write(&first, &second, false);
            }
            "appendfilesync" | "appendfile" | "appendalltext" => self.write(&first, &second, true),
            "copy" | "copy2" | "copyfile" | "copytree" | "copyfilesync" | "cpsync" | "move" | "rename"
                if is_file_module && call.arguments.len() > 1 =>
            {
                self.copy(&[&first], &second, Extent::Tree)
            }
            "make_archive" => {
                let content = self.read_as(&call.argument(2), Extent::Tree);
                let archive = Value::exact(format!("{}.{}", first.text, second.text.replace("gztar", "tar.gz")));
                self.write(&archive, &content, false);
                return Some(archive);
            }
            "rmtree" | "rmsync" | "rmdirsync" | "rm_rf" | "removeall" | "remove_dir_all" | "removesync"
            | "emptydirsync" => self.delete(&first, Extent::Tree),
            "delete" if call.receiver.text.to_ascii_lowercase().contains("shadowcopy") => self.effect("delete_backups"),
            "rm" | "delete" if is_file_module => self.delete(&first, Extent::Tree),
            "unlink" | "unlinksync" => self.delete(&call.path(), Extent::File),
            "remove" if call.module == "os" => self.delete(&first, Extent::File),
            "execute" | "query" | "executescript" | "exec" | "raw" | "run" | "unsafe" | "exec_driver_sql"
            | "executeraw" | "executerawunsafe" => {
                self.judge_statements(&first.text, &[]);
                return None;
            }
            "text" if call.receiver.text.is_empty() || call.module == "sqlalchemy" => return Some(first),
            "mkdir" | "makedirs" | "mkdirsync" => self.note(Note::MadePath(self.resolve(&call.path().text))),
            "setuid" if first.text == "0" => self.effect("root_shell"),
            _ => return None,
        }
        Some(Value::default())
    }
}
