"""From a script's text to typed statements."""
