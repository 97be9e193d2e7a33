use super::*;

#[test]
fn the_database_is_told_from_opencodes_by_its_name_or_its_board() {
    let original = std::fs::read(format!("{DEMO_HOME}/.local/share/opencode/opencode.db")).unwrap();
    for (path, schema, client) in [
        ("dev/.local/share/kilo/kilo.db", "", "kilo"),
        ("dev/evidence", "CREATE TABLE kilo_board (id)", "kilo"),
        ("dev/evidence", "", "opencode"),
    ] {
        let laptop = Laptop::with(path, &original);
        rusqlite::Connection::open(laptop.path(path)).unwrap().execute_batch(schema).unwrap();
        assert_eq!(laptop.lines(&["normalize", "dev"], 0)[0]["meta"]["client"], client);
    }
}
