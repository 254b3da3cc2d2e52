"""One answer about a scenario from the tests in `theory`.

docs/guide/certificate.md describes it.
"""
