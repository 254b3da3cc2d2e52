"""From a field test to an answer: `platoon measure` and `platoon calibrate`.

options, cars, reading, order      from files to a `Recording` of a whole platoon
recording, gains, motion           its smoothed signals, each pair's gain, each car's measures
measuring                          the summary of `measure`
parameters, follower, fitting      what is fitted, one simulated car, and the optimiser
calibration, actuator              the summaries of `calibrate`
saved                              the folders of both
"""
