"""A vehicle: its dynamics, CACC law and trigger, and the process that runs them."""
