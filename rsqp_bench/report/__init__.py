"""Tables, figures and HTML from analysed runs."""
