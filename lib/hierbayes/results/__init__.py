"""What the methods return: a `Fit`, or `Draws`."""

# HTML classes that keep MathJax from reading a label's dollar signs as mathematics.
NOT_MATHS = "tex2jax_ignore mathjax_ignore"
