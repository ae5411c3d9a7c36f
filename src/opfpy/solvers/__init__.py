"""The methods. They see a problem only through nlp.py, and never hear of a bus."""
