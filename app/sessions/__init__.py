"""Sessions: a filter, its log in the store, and the rules of delivery. There is no socket in here."""
