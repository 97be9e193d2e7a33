-- The session trees of each home. `home` is a keyed digest of the folder, and `tree` a digest of client and root.
CREATE TABLE home_members (
    home INTEGER NOT NULL,
    tree INTEGER NOT NULL,
    saved_at INTEGER NOT NULL,
    member TEXT NOT NULL,
    PRIMARY KEY (home, tree)
) WITHOUT ROWID;

-- What each record left behind for later sessions of its home, as keyed digests and redacted text.
CREATE TABLE home_facts (
    home INTEGER NOT NULL,
    tree INTEGER NOT NULL,
    time INTEGER NOT NULL,
    entry_index INTEGER NOT NULL,
    session INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    facts TEXT NOT NULL,
    PRIMARY KEY (home, tree, time, entry_index, session, kind)
) WITHOUT ROWID;
