-- Lines that never arrived: removed from a log, rotated away unsent, or rejected. A destination with min_severity
-- skips lines on purpose, and so has gaps.
SELECT laptop, log_id, previous + 1 AS first_missing, sequence - 1 AS last_missing
FROM
(
    SELECT
        max(laptop) OVER (PARTITION BY log_id) AS laptop,
        log_id,
        sequence,
        lagInFrame(sequence) OVER (PARTITION BY log_id ORDER BY sequence ROWS 1 PRECEDING) AS previous
    FROM telltale.events
    -- Counting is far cheaper than sorting, so only the logs that are short of lines are sorted.
    WHERE log_id GLOBAL IN
    (
        SELECT log_id
        FROM telltale.events
        GROUP BY log_id
        HAVING groupBitmap(sequence) <= max(sequence) - min(sequence)
    )
)
WHERE previous > 0 AND sequence > previous + 1
ORDER BY laptop, first_missing
