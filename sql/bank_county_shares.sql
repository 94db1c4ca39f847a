/*
description = "Each bank's deposits and market share in each county and year."
grain = ["year", "bank_id", "county_fips"]
inputs = ["branches"]
needs = "branches, such as the FDIC's Summary of Deposits"

[columns]
year = ["INTEGER", "The year. The FDIC counts deposits on 30 June."]
bank_id = ["VARCHAR", "The bank: its FDIC certificate number in FDIC files."]
county_fips = ["VARCHAR", "The county of the branches, in five digits."]
bank_name = ["VARCHAR", "The bank's name."]
branches = ["INTEGER", "Its branches in the county."]
deposits = ["DECIMAL(18,2)", "Their deposits, in dollars."]
share = ["DOUBLE", "Its fraction of the county's loaded deposits. Null where those are zero."]

[audits]
"the shares in each county sum to one" = """
    SELECT year, county_fips FROM bank_county_shares GROUP BY ALL HAVING abs(sum(share) - 1) > 1e-9"""
*/

WITH banks AS (
    SELECT
        year,
        bank_id,
        county_fips,
        min(bank_name) AS bank_name,
        count(*) AS branches,
        sum(deposits) AS deposits
    FROM branches
    GROUP BY ALL
)

SELECT *, deposits / nullif(sum(deposits) OVER (PARTITION BY year, county_fips), 0) AS share
FROM banks
ORDER BY year, county_fips, bank_id
