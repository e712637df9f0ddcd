"""The page of `fbgstrain view`. docs/viewer.md is its manual, and maps these files."""
