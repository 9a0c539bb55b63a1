"""Records every pulse and pin change of a board. Without a trace, none of this is imported or in the way."""
