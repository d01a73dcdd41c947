"""Stage 2: arrays become estimates and influence values."""
