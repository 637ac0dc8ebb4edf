"""The compiler's second front end: it translates a TreeAge `.trex` file into a syntax tree.

`reader` parses the XML, and `translation.translate` is the entry point of the rest. The syntax tree is then printed and
compiled like any other model's text. So a `.trex` that is run directly gives the results of its imported `.sjn`, and
every error has a line.
"""
