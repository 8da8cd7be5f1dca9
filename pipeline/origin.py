"""Where a home's data comes from, which must be said wherever it is not real."""

# A reply with this header is from the simulator.
SIMULATED_HEADER = "x-sinkdrift-simulated"
