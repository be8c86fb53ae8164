"""The C target: a header and a source file in C99, and the same observer compiled and loaded."""
