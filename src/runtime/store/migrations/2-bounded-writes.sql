-- A large state is kept in `state_chunks`, so that a save writes only what changed. `chunks` then lists them in
-- order, and `state` is empty.
ALTER TABLE trees ADD COLUMN chunks BLOB;
CREATE TABLE state_chunks (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);

-- Keyed digests of the records that a tree has seen, with their counts: one row for each commit, in order. `seen` keeps
-- the digests of version 1, and is no longer added to.
CREATE TABLE seen_batches (id INTEGER PRIMARY KEY, tree INTEGER NOT NULL, digests BLOB NOT NULL);
CREATE INDEX seen_batches_by_tree ON seen_batches (tree);

-- When each event was emitted, so that old ids can be forgotten. Those of version 1 count from now.
ALTER TABLE emitted ADD COLUMN emitted_at INTEGER NOT NULL DEFAULT 0;
UPDATE emitted SET emitted_at = unixepoch() * 1000;

-- The calls that had findings, so that a change to one shows. `source` is a hash of a source's path and part.
CREATE TABLE reported_calls (
    source INTEGER NOT NULL,
    -- Keyed digests of the whole call, and of its id alone.
    content INTEGER NOT NULL,
    name INTEGER NOT NULL,
    -- Where its bytes are in the file, and their keyed digest. A length of 0 means that they cannot be looked up.
    offset INTEGER NOT NULL,
    length INTEGER NOT NULL,
    digest INTEGER NOT NULL,
    -- The last reading of the whole source did not find it.
    is_missing INTEGER NOT NULL,
    PRIMARY KEY (source, content)
) WITHOUT ROWID;
