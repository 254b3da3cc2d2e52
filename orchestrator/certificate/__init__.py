"""One answer about a scenario from the tests in `theory`. docs/certificate.md describes it."""
