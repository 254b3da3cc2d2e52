"""What the driver does: steps, sines and recorded drives, as the demand χ_0."""
