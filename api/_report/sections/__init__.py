"""The sections of the report and of the summary in the terminal."""
