"""Network maps in other tools' formats, turned into an EdgeTopology."""
