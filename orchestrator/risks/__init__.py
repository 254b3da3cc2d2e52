"""The chance of a collision, by importance sampling. docs/guide/risk.md explains the method."""
