/*
description = "How concentrated each county's deposit market is."
grain = ["year", "county_fips"]
inputs = ["bank_county_shares"]
needs = "branches, such as the FDIC's Summary of Deposits"

[columns]
year = ["INTEGER", "The year."]
county_fips = ["VARCHAR", "The county, in five digits."]
banks = ["INTEGER", "Banks with a branch there, whether or not it books deposits."]
branches = ["INTEGER", "Their branches."]
deposits = ["DECIMAL(18,2)", "Their deposits, in dollars."]
hhi = ["DOUBLE", "Herfindahl-Hirschman index, 0 to 10,000, by bank and not by holding company."]

[audits]
"the index lies between that of equal banks and that of one bank" = """
    SELECT year, county_fips FROM county_concentration
    WHERE hhi NOT BETWEEN 10000 / banks - 1e-6 AND 10000 + 1e-6"""
*/

SELECT
    year,
    county_fips,
    count(*) AS banks,
    sum(branches) AS branches,
    sum(deposits) AS deposits,
    10000 * sum(share * share ORDER BY share) AS hhi
FROM bank_county_shares
GROUP BY ALL
ORDER BY year, county_fips
