-- The replicated and distributed form. Run table.sql and then this file on every node, before any laptop sends.
-- Each node needs the macros {cluster}, {shard} and {replica}, and the cluster `internal_replication`.

RENAME TABLE telltale.events TO telltale.events_single_node;

CREATE TABLE telltale.events_shard AS telltale.events_single_node
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/telltale/events', '{replica}')
PARTITION BY toYYYYMM(observed_at)
ORDER BY (event_type, log_id, sequence, event_id);

-- A log stays on one shard, where its repeats meet. An insert is answered only once it is on this node's disk.
CREATE TABLE telltale.events AS telltale.events_shard
ENGINE = Distributed('{cluster}', telltale, events_shard, cityHash64(log_id))
SETTINGS fsync_after_insert = 1, fsync_directories = 1;

DROP TABLE IF EMPTY telltale.events_single_node;
