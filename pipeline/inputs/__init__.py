"""From files to the store: ingest and updates."""
