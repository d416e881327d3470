"""From a table as it is to a tuned model: what `pyasync fit` does between reading and reporting."""
