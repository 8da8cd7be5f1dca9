"""The experiments of the 2017 paper, and its integer program."""
