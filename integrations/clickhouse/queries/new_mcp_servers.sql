-- MCP servers that an agent used in the last day, and none in the fleet ever before. It needs watch.activity.
SELECT mcp_server, min(timestamp) AS first_seen, argMin(laptop, timestamp) AS first_laptop
FROM telltale.events
WHERE mcp_server != ''
GROUP BY mcp_server
HAVING first_seen > now() - INTERVAL 1 DAY
ORDER BY first_seen DESC, mcp_server
LIMIT 100
