"""Many fits of one model at once: `fit_many`, and the bootstrap."""
