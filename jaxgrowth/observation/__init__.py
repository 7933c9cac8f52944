"""Observation processes: how the fish in a table differ from those of the population.

`process` says what one knows, and is itself the case in which every fish is seen. Each other file, such
as `size_limits`, is one process, which an option of `Model` selects. `catalogue` lists them.
"""
