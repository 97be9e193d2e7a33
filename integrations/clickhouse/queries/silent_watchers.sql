-- Watchers that sent a heartbeat in the last month, but none for longer than a weekend.
SELECT laptop, user, max(observed_at) AS last_heard, argMax(check_name, observed_at) AS last_report
FROM telltale.events
WHERE event_type = 'health' AND observed_at > now() - INTERVAL 30 DAY
GROUP BY laptop, user
HAVING last_heard < now() - INTERVAL 3 DAY
ORDER BY last_heard, laptop
