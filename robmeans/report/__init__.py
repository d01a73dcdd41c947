"""Stage 4: findings become tables and plots. No statistics are computed here."""
