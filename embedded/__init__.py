"""Turn a controller into C and run it somewhere."""
