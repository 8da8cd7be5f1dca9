"""All that brings data in: files, live feeds and timetables."""
