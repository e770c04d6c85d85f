"""The commands behind the tables of docs/findings.md."""
