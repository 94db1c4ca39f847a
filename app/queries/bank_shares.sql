/*
question = "What is a bank's share and rank in each of its counties, in the latest year?"
needs = "bank_county_shares"
required = ["bank"]
*/

SELECT
    year,
    county_fips,
    shares.deposits,
    round(share, 4) AS share,
    rank() OVER (PARTITION BY county_fips ORDER BY shares.deposits DESC) AS rank,
    banks,
    round(hhi)::INTEGER AS hhi
FROM bank_county_shares AS shares JOIN county_concentration USING (year, county_fips)
WHERE year = (SELECT max(year) FROM bank_county_shares WHERE bank_id = $bank)
QUALIFY bank_id = $bank
ORDER BY shares.deposits DESC, county_fips
