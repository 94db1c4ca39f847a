/*
question = "What did each model's last fit find?"
needs = "estimates"
*/

SELECT model, name, estimate, std_error, conf_low, conf_high, json_array_length(warnings) AS warnings
FROM estimates
QUALIFY fit_id = max(fit_id) OVER (PARTITION BY model)
ORDER BY model, "position"
