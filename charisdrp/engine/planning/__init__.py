"""From many files to jobs: which recipe each file gets, and which process runs it."""
