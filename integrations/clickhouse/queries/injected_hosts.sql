-- A host to which injected orders led agents on several laptops: one poisoned page, package or server.
SELECT
    destination,
    uniqExact(laptop) AS laptops,
    groupUniqArray(10)(laptop) AS some_laptops,
    min(timestamp) AS first_seen
FROM telltale.events
ARRAY JOIN destinations AS destination
WHERE event_type IN ('detection', 'correlation') AND has(categories, 'injection')
    AND observed_at > now() - INTERVAL 30 DAY
GROUP BY destination
HAVING laptops > 1
ORDER BY laptops DESC, destination
LIMIT 100
