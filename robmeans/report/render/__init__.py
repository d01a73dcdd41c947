"""The table model in four formats."""
