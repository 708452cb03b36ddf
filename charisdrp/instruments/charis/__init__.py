"""CHARIS, and MINI, a small copy of it for tests and demos."""
