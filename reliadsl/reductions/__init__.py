"""Steps that turn a problem into smaller or simpler ones, and combine their answers."""
