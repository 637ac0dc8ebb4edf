"""Import a TreeAge model, and test the guesses that its translation rests on."""
