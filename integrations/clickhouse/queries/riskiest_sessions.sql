-- The last week's sessions, each with its subagents, by their worst finding and then by how many they have.
SELECT
    laptop,
    client,
    root_session_id,
    max(risk_score) AS worst_score,
    uniqExact(event_id) AS findings,
    groupUniqArrayArray(10)(rule_ids) AS rules
FROM telltale.events
WHERE event_type IN ('detection', 'correlation') AND timestamp > now() - INTERVAL 7 DAY
GROUP BY laptop, client, root_session_id
ORDER BY worst_score DESC, findings DESC, root_session_id
LIMIT 20
