"""What a user would write without hazardgrid."""
