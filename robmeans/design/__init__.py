"""Stage 1: a formula and a frame become an outcome matrix, groups and hypotheses."""
