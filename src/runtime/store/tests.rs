use std::collections::BTreeSet;

use serde_json::Value;

use super::*;

/// A copy of the state database of version 0.1.0, not yet opened by this version.
fn released_database() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("state.db");
    std::fs::write(&path, include_bytes!("../../../fixtures/released-0.1.0/laptop/state.db")).unwrap();
    (folder, path)
}

/// The path of every key that holds a value, such as `/memory/pending/[]/tool`.
fn key_paths(value: &Value, path: &str) -> BTreeSet<String> {
    match value {
        Value::Null => BTreeSet::new(),
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, value)| key_paths(value, &format!("{path}/{key}"))).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| key_paths(item, &format!("{path}/[]"))).collect(),
        _ => BTreeSet::from([path.to_owned()]),
    }
}

/// Stored types have `#[serde(default)]`, so without this test a renamed field would be dropped in silence.
#[test]
fn every_key_of_a_released_session_state_survives_a_load_and_a_save() {
    let (_folder, path) = released_database();
    let released: Vec<(String, String, String)> = (Connection::open(&path).unwrap())
        .prepare("SELECT client, root, state FROM trees")
        .and_then(|mut query| query.query_map([], |row| row.try_into())?.collect())
        .unwrap();
    assert_eq!(released.len(), 3);
    let store = Store::open(&path).unwrap();
    for (client, root, json) in released {
        let row = TreeRow::new(&store.tree(&client, &root).unwrap(), None);
        store.commit(&Batch { trees: vec![row], ..Batch::default() }).unwrap();
        let saved = serde_json::to_value(store.tree(&client, &root).unwrap()).unwrap();
        let (before, after) = (key_paths(&serde_json::from_str(&json).unwrap(), ""), key_paths(&saved, ""));
        assert_eq!(Vec::from_iter(before.difference(&after)), [""; 0]);
        assert_eq!(saved["version"], crate::runtime::pipeline::TreeState::VERSION);
    }
}

#[test]
fn a_chunked_text_reads_back_after_each_edit_and_leaves_no_chunk_behind() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("state.db")).unwrap();
    let items = |count: u32| (0..count).map(|n| blake3::hash(&n.to_le_bytes()).to_string()).collect::<String>();
    let mut manifest = Vec::new();
    for text in [items(2000), format!("x{}", items(2100)), "y".repeat(100_000), items(1000).repeat(2), String::new()] {
        manifest = store.replace_chunks(&manifest, text.as_bytes()).unwrap();
        assert!(store.read_chunks(&manifest).unwrap() == text.as_bytes());
    }
    assert!(!store.connection.prepare("SELECT 1 FROM state_chunks").unwrap().exists([]).unwrap());
}
