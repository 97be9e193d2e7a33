-- A month of made-up events from {laptops} laptops, 1,000 each. Ids and hashes are random, as real ones are, since
-- they decide the size on disk. What the queries must find is planted at the end of the first list.
INSERT INTO telltale.events
(
    schema_version, event_id, event_type, timestamp, observed_at, severity, risk_score, client, session_id, host, user,
    model, provider, workspace, source_path_hash, provenance, tenant_id, call_id, tool_name, operation, destinations,
    mcp_server, outcome, rule_ids, categories, evidence, check_name, log_id, sequence, prev_hash
)
WITH
    intDiv(number, 1000) AS machine,
    number % 1000 + 1 AS line,
    cityHash64(number) AS dice,
    cityHash64(machine, intDiv(line, 40)) AS session,
    (salt -> 'blake3:' || lower(hex(sipHash128(salt) || sipHash128(salt, 1)))) AS digest,
    multiIf(line % 10 = 0, 'health', line % 50 = 1, 'detection', line % 40 = 39, 'session_risk_summary', 'activity') AS type,
    type = 'detection' AS is_finding,
    type IN ('activity', 'detection') AS is_call,
    ['shell', 'shell', 'shell', 'read', 'read', 'edit', 'fetch', 'mcp'][1 + dice % 8] AS kind,
    'src/module' || toString(dice % 97) || '/file' || toString(dice % 1009) || '.rs' AS file,
    'site' || toString(dice % ({laptops:UInt64} * 2 + 1)) || '.example' AS site,

    is_finding AND line = 951 AND machine < 3 AS has_shared_secret,
    is_finding AND line = 901 AND machine < 4 AS is_injected,
    is_finding AND line = 951 AND machine = 5 AS is_worst,
    line = 998 AND machine = 6 AS is_new,
    machine = 7 AS is_silent,
    machine = 8 AND line BETWEEN 500 AND 502 AS is_lost,

    now64(3) - toIntervalMillisecond((1001 - line) * 2400000 + dice % 60000 + is_silent * 4 * 86400000) AS time
SELECT
    '1.0', reinterpretAsUUID(sipHash128(number)), type, time, time + toIntervalMillisecond(dice % 900),
    multiIf(is_worst, 'critical', is_finding, 'medium', 'informational'),
    multiIf(is_worst, 99, is_finding, 50 + dice % 20, 0),
    if(type = 'health', 'telltale', ['codex', 'claude-code', 'copilot', 'opencode'][1 + session % 4]),
    if(type = 'health', 'telltale', toString(reinterpretAsUUID(sipHash128(session)))),
    'laptop-' || toString(machine), 'user' || toString(machine),
    'model-' || toString(session % 6), 'provider-' || toString(session % 3),
    '/home/user' || toString(machine) || '/project' || toString(session % 5),
    if(is_call, digest(session), ''),
    if(is_call, ('', line * 4000 + dice % 4000, digest(dice)), ('', 0, '')),
    'acme',
    if(is_call, 'call_' || substring(base64Encode(sipHash128(dice)), 1, 22), ''),
    if(is_call, kind, ''),
    if(is_call, (kind, multiIf(
        kind = 'shell', ['cargo test --lib ', 'git diff --stat -- ', 'rg -n TODO '][1 + dice % 3] || file,
        kind = 'fetch', 'https://' || site || '/' || file,
        file
    )), ('', '')),
    multiIf(is_injected, ['injected.example'], is_new, ['new.example'], is_call AND kind = 'fetch', [site], []),
    multiIf(is_new, 'new-server', is_call AND kind = 'mcp', 'server' || toString(dice % 23), ''),
    if(type = 'activity', 'ok', ''),
    multiIf(is_injected, ['injection.orders_followed'], is_finding, ['secrets.env_file'], []),
    multiIf(is_injected, ['injection'], is_finding, ['secrets'], []),
    if(is_finding, [('command', 'cat ' || file, digest(if(has_shared_secret, 0, dice + 1)), 'secrets.env_file')], []),
    if(type = 'health', 'heartbeat', ''),
    reinterpretAsUUID(sipHash128('log', machine)), line, digest(number + 1)
FROM numbers({laptops:UInt64} * 1000)
WHERE NOT is_lost
