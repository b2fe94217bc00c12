import numpy as np


def make(contract):
    return lambda observation, info: np.linspace(0, 1, contract.candidates)
