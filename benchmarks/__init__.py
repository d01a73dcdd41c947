"""The simulation study and the speed benchmark."""
