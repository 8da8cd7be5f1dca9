"""Each function here looks for one sort of problem. They read manifests, and seldom a table."""
