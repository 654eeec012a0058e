"""Looks for a trap: a lasting change of the model that only a chain of rare events brings about.

However small its chance, such a change comes in the long run, and no sample of ordinary paths shows it. So a path is
pushed through unlikely firings, let go, and watched until it is back among its usual states. The method is our own.
Finding none is evidence, and no proof.
"""
