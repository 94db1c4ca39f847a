/*
question = "How many accounts open and close each year, and what life does that imply?"
needs = "turnover_panel"
*/

SELECT
    year,
    coalesce(product, 'unknown') AS product,
    sum(opened) AS opened,
    sum(closed) AS closed,
    sum(existing) AS existing,
    round(min(coverage), 2) AS share_of_year_seen,
    round(sum(opened) / nullif(sum(existing * coverage), 0), 4) AS turnover,
    round(sum(existing * coverage) / nullif(sum(opened), 0), 1) AS average_life
FROM turnover_panel
GROUP BY ALL
ORDER BY year, product
