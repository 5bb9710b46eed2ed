"""Sockets, pseudo-terminals and the framing of the protocols that run over them."""
