"""The four back ends. Each turns (sampling, seed, replications) into values of statistics."""
