-- The same secret in findings on several laptops. They must share a fingerprint key (privacy.key_file).
SELECT
    fingerprint,
    uniqExact(laptop) AS laptops,
    groupUniqArray(10)(laptop) AS some_laptops,
    max(risk_score) AS worst_score,
    max(timestamp) AS last_seen
FROM telltale.events
ARRAY JOIN evidence.hash AS fingerprint
WHERE event_type IN ('detection', 'correlation') AND fingerprint != '' AND observed_at > now() - INTERVAL 30 DAY
GROUP BY fingerprint
HAVING laptops > 1
ORDER BY laptops DESC, fingerprint
LIMIT 100
