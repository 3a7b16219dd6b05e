"""The scorecard, which ranks drift detectors by the forecasts that they lead to.

Read `comparing` first, which holds `compare_detectors`. `entries` lists the detectors that play, and `controls` adds
those with fixed alarms. `runs` plays one detector in one episode, and `figures` turns the runs into rows.
"""
