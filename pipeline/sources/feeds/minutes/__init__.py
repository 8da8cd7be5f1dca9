"""Rio's kind of feed, which serves one minute at a time and remembers a day of them."""
