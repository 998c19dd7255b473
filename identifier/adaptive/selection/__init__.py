"""Delay selection: a search by equation error proposes structures, and free-run simulation judges them."""
