"""The browser page of `fbgstrain view`. docs/viewer.md is its manual, and lists these files."""
