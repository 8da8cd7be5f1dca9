"""Great Expectations suites, and the decisions that follow from their results."""
