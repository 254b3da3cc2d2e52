"""Monte Carlo studies: many seeded runs at each point of a grid of scenarios."""
