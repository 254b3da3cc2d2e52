"""`check-trigger`: puts trigger code through trials that it has to pass unguarded."""
