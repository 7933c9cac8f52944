"""Plots, and the HTML report.

`plots` lists the public plots, each drawn in the file for its subject, and `page` puts some of them into the
report. `drawing` holds their common style. `lines` chooses the curves to draw, and computes them.
"""
