"""How many contacts each kind of work holds in memory at once. A day of Rio has 32 million."""

# A plan keeps this many of its days' contacts in memory. The other days wait on disk.
HELD_CONTACTS = 40_000_000
# A delivery goal is chosen on a sample of this size, and scored in batches no larger.
SAMPLE_CONTACTS = 48_000_000
# The rolling plan holds a week. Of a day with more contacts than this, it holds a sample.
WINDOW_DAY_CONTACTS = 32_000_000
# The traces that were cut last are kept up to this size: Rio's day under both models.
RECENT_CONTACTS = 48_000_000
# From this size on, a day's scenarios take turns, since each holds the contacts.
ONE_AT_A_TIME_CONTACTS = 120_000_000
# `equip` holds each bus's visits of all its days, and refuses more. Rio has 0.75 million a day.
BUS_VISITS = 200_000_000
