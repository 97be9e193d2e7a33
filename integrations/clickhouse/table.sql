CREATE DATABASE IF NOT EXISTS telltale;

-- One row per line of a laptop's log. Delivery is at least once: a repeat has the same sorting key, so merges drop
-- it, and FINAL hides it until then.
CREATE TABLE IF NOT EXISTS telltale.events
(
    schema_version LowCardinality(String),
    event_id UUID CODEC(NONE),
    event_type LowCardinality(String),
    timestamp DateTime64(3, 'UTC') CODEC(Delta, ZSTD),
    observed_at DateTime64(3, 'UTC') DEFAULT timestamp CODEC(Delta, ZSTD),
    timestamp_estimated Bool,
    severity LowCardinality(String),
    risk_score UInt8,
    client LowCardinality(String),
    session_id String CODEC(ZSTD),
    root_session_id String DEFAULT session_id CODEC(ZSTD),
    related_event_ids Array(UUID),

    host LowCardinality(String),
    user LowCardinality(String),
    agent LowCardinality(String),
    model LowCardinality(String),
    provider LowCardinality(String),
    workspace String CODEC(ZSTD),
    source_path_hash String CODEC(ZSTD),
    provenance Tuple(source_event_id String, offset UInt64, fingerprint String) CODEC(ZSTD),
    tenant_id LowCardinality(String),
    app_id LowCardinality(String),
    environment LowCardinality(String),
    policy_name LowCardinality(String),
    policy_version LowCardinality(String),
    policy_origin LowCardinality(String),

    call_id String CODEC(ZSTD),
    tool_name LowCardinality(String),
    operation Tuple(kind LowCardinality(String), target String) CODEC(ZSTD),
    destinations Array(String) CODEC(ZSTD),
    mcp_server LowCardinality(String),
    outcome LowCardinality(String),
    exit_code Nullable(Int64),
    decided_by LowCardinality(String),

    rule_ids Array(LowCardinality(String)),
    categories Array(LowCardinality(String)),
    tags Array(LowCardinality(String)),
    evidence Array(Tuple(field String, redacted_value String, hash String, rule_id String)) CODEC(ZSTD),
    triage Tuple(
        required Bool, verdict String, confidence Nullable(Float32), reason String, model String,
        timeline_anchors Array(String)
    ) CODEC(ZSTD),
    response Tuple(
        recommended_action String, response_playbook String, investigation_summary String, escalation String
    ) CODEC(ZSTD),
    votes Tuple(
        decision String, preset String, patterns String, classifier String, behaviour String, probability Float32,
        threshold Float32, family String, family_probability Float32, severity String, severity_probability Float32,
        model_version String
    ) CODEC(ZSTD),
    advice String CODEC(ZSTD),
    incident_id UUID CODEC(ZSTD),
    prompt String CODEC(ZSTD),
    origin Tuple(tool String, target String) CODEC(ZSTD),

    guard Tuple(decision String, cause String, dry_run Bool, duration_ms UInt64) CODEC(ZSTD),

    call_count UInt64,
    denied_count UInt64,
    approval_count UInt64,
    finding_counts Map(LowCardinality(String), UInt64),
    suppressed_count UInt64,
    token_counts Tuple(input UInt64, output UInt64, cached UInt64),
    started_at Nullable(DateTime64(3, 'UTC')),
    approvals_off Bool,
    drift_score Nullable(Float32),
    drift_reasons Array(String) CODEC(ZSTD),

    component LowCardinality(String),
    check_name LowCardinality(String),
    message String CODEC(ZSTD),
    status LowCardinality(String),
    source_counts Map(LowCardinality(String), UInt64),
    unsupported_agents Array(LowCardinality(String)),
    rule_count UInt32,
    rules_hash LowCardinality(String),
    settings_hash LowCardinality(String),
    telltale_version LowCardinality(String),

    log_id UUID CODEC(ZSTD),
    sequence UInt64 CODEC(Delta, ZSTD),
    prev_hash String CODEC(ZSTD),

    -- Events have no host in hash-only mode.
    laptop LowCardinality(String) MATERIALIZED if(host != '', toString(host), toString(log_id))
)
ENGINE = ReplacingMergeTree
-- Not by timestamp: a first run reads years of transcripts, and would write to every month at once.
PARTITION BY toYYYYMM(observed_at)
ORDER BY (event_type, log_id, sequence, event_id);
