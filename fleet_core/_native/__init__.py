"""The compiled loops behind the sketches. They trust their callers; the Python front checks."""
