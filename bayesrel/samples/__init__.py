"""Tests: their outcomes, and the plans that replay them."""
