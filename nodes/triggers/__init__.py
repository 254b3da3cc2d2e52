"""When a car sends: one file for each rule, and the radio that runs them."""
