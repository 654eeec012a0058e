"""Models to and from other tools: the PRISM language, fault trees, and explicit matrices."""
