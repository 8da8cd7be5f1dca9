"""The rolling plan: the best set of sinks, changed only where that pays on several days."""
