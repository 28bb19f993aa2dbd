"""Discovery, workers and resuming."""
