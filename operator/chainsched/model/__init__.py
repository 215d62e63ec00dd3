"""The network, the cloudlets, the chains and the ledger. Pure: no clock, no files, no cluster."""
