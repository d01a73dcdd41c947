"""Stage 3: estimates become critical values, decisions and p-values."""
