-- Brings a table of an earlier release up to table.sql. It only adds columns, and can be run twice.

-- schema_version 1.1
ALTER TABLE telltale.events
    ADD COLUMN IF NOT EXISTS votes Tuple(
        decision String, preset String, patterns String, classifier String, behaviour String, probability Float32,
        threshold Float32, family String, family_probability Float32, severity String, severity_probability Float32,
        model_version String
    ) CODEC(ZSTD) AFTER response,
    ADD COLUMN IF NOT EXISTS advice String CODEC(ZSTD) AFTER votes,
    ADD COLUMN IF NOT EXISTS incident_id UUID CODEC(ZSTD) AFTER advice,
    ADD COLUMN IF NOT EXISTS prompt String CODEC(ZSTD) AFTER incident_id,
    ADD COLUMN IF NOT EXISTS origin Tuple(tool String, target String) CODEC(ZSTD) AFTER prompt,
    ADD COLUMN IF NOT EXISTS guard Tuple(decision String, cause String, dry_run Bool, duration_ms UInt64)
        CODEC(ZSTD) AFTER origin,
    ADD COLUMN IF NOT EXISTS denied_count UInt64 AFTER call_count,
    ADD COLUMN IF NOT EXISTS approval_count UInt64 AFTER denied_count,
    ADD COLUMN IF NOT EXISTS unsupported_agents Array(LowCardinality(String)) AFTER source_counts;
