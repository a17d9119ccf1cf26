"""Tables, text, LaTeX, HTML and figures."""
