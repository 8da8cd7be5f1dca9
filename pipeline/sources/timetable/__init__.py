"""A GTFS timetable, driven: from its calendar and its trips to the fixes of made-up buses."""
