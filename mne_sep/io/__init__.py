"""Readers for what MNE cannot read."""
