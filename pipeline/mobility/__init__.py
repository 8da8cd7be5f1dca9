"""From a day's fixes to its contacts and traces."""
