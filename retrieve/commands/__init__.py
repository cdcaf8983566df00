"""The commands, one module each, with a function `main(arguments)`. `cli` imports only the one that is called."""
