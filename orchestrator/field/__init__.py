"""Analyses recordings of real platoons: `platoon measure` and `platoon calibrate`.

options, cars, reading       read the files into a `Recording`
order, sensors               check the cars' order, their clocks and their sensors
recording, gains, motion     smooth the signals, and give each pair's gain and each car's measures
measuring                    builds the result of `measure`
parameters, fitting          say what is fitted, and fit it
follower                     simulates one car behind the recorded ones
calibration, actuator        build the results of `calibrate`
saved                        writes and reads the result folders
"""
