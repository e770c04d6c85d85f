"""European options in the form that every engine takes."""
