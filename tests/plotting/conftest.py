import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _own_figures():
    plt.switch_backend("Agg")
    plt.close("all")
    yield
    plt.close("all")
