/*
question = "Who holds a county's deposits, in its latest year?"
needs = "bank_county_shares"
required = ["county"]
*/

SELECT year, bank_id, bank_name, branches, deposits, round(share, 4) AS share
FROM bank_county_shares
WHERE county_fips = lpad($county, greatest(5, length($county))::INTEGER, '0')
QUALIFY year = max(year) OVER ()
ORDER BY deposits DESC, bank_id
