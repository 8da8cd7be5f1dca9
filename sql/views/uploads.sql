-- The logs keep their own ids, so that a corrected map applies to what is stored.
-- A home from an earlier release has no periods until its devices are matched again.
SELECT
    day,
    if(on_bus.id IS NULL, bus_id, on_bus.target) AS bus_id,
    if(at_stop.id IS NULL, stop_id, at_stop.target) AS stop_id,
    instant,
    sensor_id,
    gateway_id
FROM logged_uploads
LEFT JOIN sensors USING (sensor_id)
LEFT JOIN gateways USING (gateway_id)
LEFT JOIN (FROM device_periods WHERE kind = 'sensor') AS on_bus
    ON on_bus.id = sensor_id
    AND day BETWEEN coalesce(on_bus.valid_from, '-infinity') AND coalesce(on_bus.valid_until, 'infinity')
LEFT JOIN (FROM device_periods WHERE kind = 'gateway') AS at_stop
    ON at_stop.id = gateway_id
    AND day BETWEEN coalesce(at_stop.valid_from, '-infinity') AND coalesce(at_stop.valid_until, 'infinity')
