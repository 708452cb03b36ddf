"""The `.ini` files, questions and file names of charis-dep, in terms of recipes."""
