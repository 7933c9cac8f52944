"""What follows from estimates and their covariance. Nothing here optimises, so loaded fits share it.

`record` holds a fit's `estimates` and its `verdict`, and `result` adds what users call. Behind that, `delta`
carries uncertainty by the delta method and `sampled` does so draw by draw, for `predict` and `derived`.
`residuals` compares each fish with the fit, `simulation` draws new responses, `summary` formats a fit, and
`storage` saves and loads it.
"""
