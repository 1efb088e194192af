"""Write controllers as C."""
