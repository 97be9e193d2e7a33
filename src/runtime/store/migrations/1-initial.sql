-- Transcript files. `stamp` is set once all of a file has been read as it then stood.
CREATE TABLE files (
    path BLOB PRIMARY KEY,
    format TEXT NOT NULL,
    stamp TEXT NOT NULL,
    marker TEXT NOT NULL
) WITHOUT ROWID;

-- What has a cursor: a file, or one session of a database.
CREATE TABLE sources (
    path BLOB NOT NULL,
    part TEXT NOT NULL,
    client TEXT NOT NULL,
    session TEXT NOT NULL,
    parent TEXT,
    root TEXT NOT NULL,
    cursor TEXT NOT NULL,
    records INTEGER NOT NULL,
    unfinished INTEGER NOT NULL,
    -- When its session last acted, if it has findings.
    flagged_at INTEGER,
    PRIMARY KEY (path, part)
);
CREATE INDEX sources_by_session ON sources (client, session);
CREATE INDEX unfinished_sources ON sources (path) WHERE unfinished;

-- A session with its subagents: labels, open chains and totals.
CREATE TABLE trees (
    id INTEGER PRIMARY KEY,
    client TEXT NOT NULL,
    root TEXT NOT NULL,
    grown_at INTEGER NOT NULL,
    -- When it will count as idle, until that has been dealt with.
    idle_at INTEGER,
    pruned INTEGER NOT NULL DEFAULT 0,
    state TEXT NOT NULL,
    UNIQUE (client, root)
);
CREATE INDEX trees_by_idle_time ON trees (idle_at) WHERE idle_at IS NOT NULL;
CREATE INDEX trees_by_growth ON trees (pruned, grown_at);

-- Keyed digests of the records that a tree has seen.
CREATE TABLE seen (
    tree INTEGER NOT NULL,
    digest INTEGER NOT NULL,
    count INTEGER NOT NULL,
    PRIMARY KEY (tree, digest)
) WITHOUT ROWID;

-- Every event that is in the outbox or has been in the log.
CREATE TABLE emitted (event_id BLOB PRIMARY KEY) WITHOUT ROWID;

-- Events not yet known to be in the log, in order.
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY,
    event_id BLOB NOT NULL UNIQUE,
    line TEXT NOT NULL
);

CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- What drift has learned from each session tree, as keyed digests. It outlives the transcripts.
CREATE TABLE lessons (tree TEXT PRIMARY KEY, lesson TEXT NOT NULL);

-- Findings that await a verdict, by the id that the verdict will have.
CREATE TABLE triage_queue (
    verdict_id BLOB PRIMARY KEY,
    risk_score INTEGER NOT NULL,
    -- When asking last failed.
    failed_at INTEGER NOT NULL DEFAULT 0,
    -- How often it failed for a reason of its own, as opposed to the server's.
    faults INTEGER NOT NULL DEFAULT 0,
    finding TEXT NOT NULL
);
CREATE INDEX triage_queue_in_turn ON triage_queue (failed_at, risk_score DESC);
