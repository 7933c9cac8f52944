"""The distributions of a response about its curve.

`distribution` has what is asked of any of them, and `family` what fitting needs besides. Each other file is
one family or a few alike, and `catalogue` lists them. `statistics` holds and merges the sufficient
statistics, and `stirling` gives the log-gamma function.
"""
