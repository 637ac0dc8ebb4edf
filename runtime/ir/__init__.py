"""The intermediate representation (IR): terms, the Program, and the tables of functions and distributions."""
