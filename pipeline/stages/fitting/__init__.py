"""The stages that calibrate."""
