"""From a scenario to a plan: all that each process needs to know before a run."""
