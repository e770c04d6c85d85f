"""The benchmarks that time whole runs, with their processes and their stores."""
