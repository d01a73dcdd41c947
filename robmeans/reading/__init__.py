"""From a data file to a frame, without a silent guess."""
