"""From bytes to typed cells: formats, encodings, numbers and dates."""
