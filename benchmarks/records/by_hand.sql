-- The same 20 summaries from the same typed rows, with no check, no count of rows and no warning.
WITH loans AS (
    SELECT key AS loan, labels[1] AS account, numbers[1] AS decided
    FROM typed_rows WHERE typing = $loans
), events AS (
    SELECT key AS account, numbers[1] AS booked, numbers[2] AS value, numbers[3] AS balance,
           labels[1] AS kind
    FROM typed_rows WHERE typing IN (SELECT unnest($events))
)
SELECT loan,
    count(value) FILTER (booked >= decided - 30) AS count_30d,
    sum(value) FILTER (booked >= decided - 30) AS sum_30d,
    avg(balance) FILTER (booked >= decided - 30) AS mean_30d,
    min(balance) FILTER (booked >= decided - 30) AS min_30d,
    max(value) FILTER (booked >= decided - 30) AS max_30d,
    count(value) FILTER (booked >= decided - 90) AS count_90d,
    sum(value) FILTER (booked >= decided - 90) AS sum_90d,
    avg(balance) FILTER (booked >= decided - 90) AS mean_90d,
    min(balance) FILTER (booked >= decided - 90) AS min_90d,
    max(value) FILTER (booked >= decided - 90) AS max_90d,
    count(value) AS count_ever,
    sum(value) AS sum_ever,
    avg(balance) AS mean_ever,
    min(balance) AS min_ever,
    max(value) AS max_ever,
    stddev_samp(balance) FILTER (booked >= decided - 90) AS std_90d,
    count(DISTINCT kind) FILTER (booked >= decided - 90) AS distinct_90d,
    sum(value) FILTER (booked >= decided - 90 AND kind = 'fee') AS fees_90d,
    arg_min(balance, booked) AS first_ever,
    arg_max(balance, booked) AS last_ever
FROM loans JOIN events USING (account)
WHERE booked < decided
GROUP BY loan
