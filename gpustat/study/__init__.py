"""Large grids from one file: stored as they go, resumable, and spread over workers."""
