"""Topology optimization studies."""
