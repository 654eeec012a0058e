"""Fault trees in the Open-PSA Model Exchange Format (MEF), version 2.0."""
