"""The assembly's three work lists on a card. The host makes the lists, and the values never leave the card."""
