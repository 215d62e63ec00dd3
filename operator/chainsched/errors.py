"""The exception tree. Every message is a sentence for the user; the command line prints it without a traceback."""


class ChainschedError(Exception):
    """Something that the user can put right."""


class InputError(ChainschedError, ValueError):
    """A file, object or value is malformed."""


class RefusedError(ChainschedError):
    """The ledger will not commit a proposed placement."""


class ClusterError(ChainschedError):
    """The cluster cannot be reached or is not prepared for chainsched."""
