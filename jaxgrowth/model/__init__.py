"""Formulas and a table in; cells, design arrays and a pure objective out."""
