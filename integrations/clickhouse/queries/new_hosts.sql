-- Hosts that an agent contacted in the last day, and none in the fleet ever before. It needs watch.activity.
SELECT destination, min(timestamp) AS first_seen, argMin(laptop, timestamp) AS first_laptop
FROM telltale.events
ARRAY JOIN destinations AS destination
GROUP BY destination
HAVING first_seen > now() - INTERVAL 1 DAY
ORDER BY first_seen DESC, destination
LIMIT 100
