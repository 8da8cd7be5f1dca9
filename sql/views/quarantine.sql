-- One row per input row that could not be used, however often it was imported.
SELECT DISTINCT source, row_number, reason, "row"
FROM quarantined
