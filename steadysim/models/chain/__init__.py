"""Finite Markov chains. Pickles name the classes by this package, so they must stay importable from it."""

from steadysim.models.chain.model import CTMC, DTMC, MarkovChain, chain_data

__all__ = ["CTMC", "DTMC", "MarkovChain", "chain_data"]
