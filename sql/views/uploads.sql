-- The logs keep their own ids, so that a corrected map applies to what is stored.
SELECT day, bus_id, stop_id, instant, sensor_id, gateway_id
FROM logged_uploads
LEFT JOIN sensors USING (sensor_id)
LEFT JOIN gateways USING (gateway_id)
