"""From files to a flat model: find the classes that a model needs, and have rumoca flatten them."""
