"""Doubts: ways in which a table may mean something other than its layout says."""
