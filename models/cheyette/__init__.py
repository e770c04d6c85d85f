"""The Cheyette models of the credit spread."""
