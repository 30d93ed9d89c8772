"""Seasons of which a series has seen under two cycles."""
